"""What each kind of input costs at its usual size, and at ten times that."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import stddb
from benchmarks.common import as_rows, speech_sets, timed
from stddb.audio.speech import read_example

_RIVALS = 4  # arcs between two nodes


def compare(title: str, work: Callable[[int], object]) -> None:
    work(1)  # compiles
    usual, large = (min(timed(work, times)[1] for _ in range(3)) for times in (1, 10))
    print(f"{title}: {1000 * usual:.0f} ms, then {1000 * large:.0f} ms")


def import_ctm(db: stddb.Database, folder: Path, words: list[str], times: int) -> None:
    lines = (f"a 1 {0.3 * n:.1f} 0.3 {words[n % len(words)]}\n" for n in range(8000 * times))
    (path := folder / "a.ctm").write_text("".join(lines), encoding="utf-8")
    assert db.import_files(path).indexed


def import_slf(db: stddb.Database, folder: Path, words: list[str], times: int) -> None:
    arcs = range(20_000 * times)
    lines = [f"I={n} t={0.3 * n:.1f}" for n in range(len(arcs) // _RIVALS + 1)]
    lines += [f"J={n} S={n // _RIVALS} E={n // _RIVALS + 1} W={words[n % 50]}" for n in arcs]
    (path := folder / "a.slf").write_text("\n".join(lines), encoding="utf-8")
    assert db.import_files(path).indexed


def main() -> None:
    (speech,) = speech_sets(__doc__, "english-wild-dev")
    words = [term for term in speech.terms() if " " not in term]
    said = [read_example(path) for path in list(speech.examples().values())[:10]]
    for times in (1, 10):
        soundfile.write(speech.work / f"{times}.wav", np.concatenate(said[:times]), 16_000)
    with speech.indexed("english", model="english") as db:
        usual = speech.work / "1.wav"
        compare("a term of 1 word", lambda n: as_rows(db.search(" ".join(words[:n]))))
        compare("top_k of 20", lambda n: as_rows(db.search(words[0], top_k=20 * n)))
        compare("an example", lambda n: as_rows(db.search_audio(speech.work / f"{n}.wav")))
        compare("1 take", lambda n: as_rows(db.search_audio([usual] * n)))
    with stddb.connect(speech.work / "imports.stddb") as db:
        compare("8,000 words", partial(import_ctm, db, speech.work, words))
        compare("20,000 arcs", partial(import_slf, db, speech.work, words))


if __name__ == "__main__":
    main()
