"""A newcomer's first commands with nothing compiled, against the same commands run again."""

import os
import tempfile
from pathlib import Path

from benchmarks.common import SpeechSet, speech_sets
from benchmarks.processes import STDDB, cost_of


def first_commands(speech: SpeechSet) -> dict[str, float]:
    files = sorted((speech.folder / "audio").iterdir())[:5]
    lines = (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder:
        db, ctm, names = Path(folder, "a.stddb"), Path(folder, "a.ctm"), {f.stem for f in files}
        ctm.write_text("".join(line for line in lines if line.split()[0] in names), "utf-8")
        commands = {
            "add": ["add", db, *files, "--words", "none"],
            "typed": ["search", db, "quilter"],
            "spoken": ["search", db, "--audio", next(iter(speech.examples().values()))],
            "import": ["import", db, ctm],
        }
        return {name: cost_of(*STDDB, *words).seconds for name, words in commands.items()}


def main() -> None:
    (speech,) = speech_sets(__doc__, "english-dev")
    first_commands(speech)  # fetches the model
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        first, again = first_commands(speech), first_commands(speech)
    for name, seconds in first.items():
        print(f"{name}: {seconds:.1f} s, and then {again[name]:.1f} s")
    print(f"in all, {sum(first.values()) / sum(again.values()):.1f} times as long")


if __name__ == "__main__":
    main()
