"""Sets joined into one file each: typed search, and the timing of a transcript with no times.

The transcript has a preface that was never said, and lacks 6% of the words and one page.
"""

import json
import random
import shutil
import time
from bisect import bisect
from pathlib import Path

import numpy as np
import soundfile
from rapidfuzz.distance import Indel

import stddb
from benchmarks.common import Row, SpeechSet, as_rows, show, speech_sets
from benchmarks.processes import STDDB, cost_of
from stddb.acoustic.model_files import DESCRIPTION
from stddb.models import catalogue

_PAGE = 300  # words
_PREFACE = "This interview was typed from the tape, and its narrator has read and corrected it. "
Word = tuple[str, float, float]


def join(speech: SpeechSet, path: Path, lead_s: float = 0.0) -> dict[str, float]:
    """Where each recording starts."""
    starts_s = {}
    with soundfile.SoundFile(path, "w", 16_000, 1) as file:
        file.write(np.zeros(round(16_000 * lead_s)))
        for part in sorted((speech.folder / "audio").iterdir()):
            starts_s[part.stem] = file.frames / 16_000
            file.write(soundfile.read(part, dtype="float32")[0].clip(-1, 1))
    return starts_s


def apart(hits: list[Row], starts_s: dict[str, float]) -> list[Row]:
    names, times = list(starts_s), list(starts_s.values())
    for hit in hits:
        n = max(0, bisect(times, (hit["start_s"] + hit["end_s"]) / 2) - 1)
        hit.update(
            recording_id=names[n], start_s=hit["start_s"] - times[n], end_s=hit["end_s"] - times[n]
        )
    return hits


def tidied(speech: SpeechSet, starts_s: dict[str, float]) -> list[Word]:
    lines = (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines()
    words = [
        (word, starts_s[name] + float(start), starts_s[name] + float(start) + float(length))
        for name, _, start, length, word in map(str.split, lines)
    ]
    words.sort(key=lambda word: word[1])
    del words[len(words) // 2 : len(words) // 2 + _PAGE]
    chance = random.Random(0)
    return [word for word in words if chance.random() >= 0.06]


def share_timed(db: stddb.Database, words: list[Word], *, by_sentence: bool) -> float:
    stored = db.sql("SELECT word, start_s FROM words ORDER BY start_s").fetchall()
    blocks = Indel.opcodes([word for word, *_ in words], [word for word, _ in stored])
    right = sum(
        start_s - 0.3 <= found_s <= (end_s if by_sentence else start_s) + 0.3
        for tag, a, b, c, d in blocks
        if tag == "equal"
        for (_, start_s, end_s), (_, found_s) in zip(words[a:b], stored[c:d], strict=True)
    )
    return right / len(words)


def model_with_windows(speech: SpeechSet, window_s: float) -> Path:
    """The default model, whose windows then fall elsewhere."""
    folder = speech.work / "windows" / f"{window_s:g}"
    if not folder.exists():
        folder.mkdir(parents=True)
        catalogue.fetch(catalogue.DEFAULT, folder)
        description = json.loads((folder / DESCRIPTION).read_bytes()) | {"window_s": window_s}
        (folder / DESCRIPTION).write_text(json.dumps(description), encoding="utf-8")
    return folder


def search_joined(
    speech: SpeechSet, label: str, lead_s: float = 0.0, model: Path | None = None
) -> dict[str, float]:
    """Where each recording starts."""
    starts_s = join(speech, audio := speech.work / f"{speech.folder.name}.wav", lead_s)
    began = time.perf_counter()
    with speech.indexed(label, audio, model=model) as db:
        title = f"{speech.folder.name}, {label}, added in {time.perf_counter() - began:.0f} s"
        hits = as_rows(db.search(speech.terms(), top_k=100))
    show(title, speech.score(apart(hits, starts_s)))
    return starts_s


def main() -> None:
    sets = speech_sets(__doc__, "english-calls-dev", "kichwa-dev", "english-dev")
    for window_s in (9, 15):
        search_joined(sets[0], f"windows-{window_s}", model=model_with_windows(sets[0], window_s))
    search_joined(sets[0], "later", lead_s=0.02)  # the same windows, but other frames
    for speech in sets:
        name, starts_s = speech.folder.name, search_joined(speech, "joined")
        path, text = speech.database("joined"), speech.work / f"{name}.txt"
        words = tidied(speech, starts_s)
        text.write_text(_PREFACE * 10 + " ".join(word for word, *_ in words), encoding="utf-8")
        seconds, peak_mb, _ = cost_of(*STDDB, "import", shutil.copy(path, f"{path}.copy"), text)
        with stddb.connect(f"{path}.copy", read_only=True) as db:
            share = share_timed(db, words, by_sentence=name != "english-dev")
        print(f"    import: {share:.1%} of words in place, {seconds:.1f} s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
