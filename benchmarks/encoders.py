"""The accuracy and speed of each named model, and of the trials that are in the work folder.

tools/train_base.py leaves those. The speed is true only in the run that makes a database.
"""

import time
from pathlib import Path

from benchmarks.common import SpeechSet, show, speech_sets
from stddb.acoustic.model_files import DESCRIPTION
from stddb.models import catalogue

SETS = ("english-calls-dev", "english-wild-dev", "english-learners-dev", "world-dev")


def measure(speech: SpeechSet, label: str, model: str | Path) -> None:
    title, began = f"{label}, {speech.folder.name}", time.process_time()
    with speech.indexed(label, model=model) as db:
        speed = speech.duration_s() / (time.process_time() - began)
        show(f"{title}, {speed:.0f}x a core", speech.score(db.search(speech.terms(), top_k=100)))
        if (speech.folder / "examples").exists():
            hits = db.search_audio(speech.examples(), top_k=300)
            show(f"{title}, one example", speech.score(hits, examples=True))


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    models: dict[str, str | Path] = {name: name for name in catalogue.MODELS}
    for path in sorted(sets[0].work.glob(f"*/{DESCRIPTION}")):
        models[f"trial-{path.parent.name}"] = path.parent
    for label, model in models.items():
        for speech in sets:
            measure(speech, label, model)


if __name__ == "__main__":
    main()
