"""The accuracy and speed of each model that tools/train_base.py left in the work folder."""

import time

from benchmarks.common import show, speech_sets
from stddb.recognizers.model_files import DESCRIPTION

SETS = ("english-calls-dev", "english-wild-dev", "english-learners-dev", "world-dev")


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    for model in sorted(path.parent for path in sets[0].work.glob(f"*/{DESCRIPTION}")):
        for speech in sets:
            began = time.process_time()
            with speech.indexed(model.name, model=model) as db:
                speed = speech.duration_s() / (time.process_time() - began)
                figures = speech.score(db.search(speech.terms(), top_k=100))
            show(f"{model.name}, {speech.folder.name}, {speed:.0f}x a core", figures)


if __name__ == "__main__":
    main()
