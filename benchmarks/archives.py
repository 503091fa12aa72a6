"""Archives: what splitting a set costs, a thousand hours as ten files, and many small files.

The ten files are copies of the hundred-hour corpus, each with a cache of its own.
"""

import shutil
from pathlib import Path

import stddb
from benchmarks.common import ENGLISH_SETS, SpeechSet, as_rows, show, speech_sets
from benchmarks.large_corpus import SETS, large_corpus
from benchmarks.processes import STDDB, cost_of, median_cost
from benchmarks.scale_searching import Queries, timed_searches

_PARTS = 3


def split(speech: SpeechSet, parts: int) -> Path:
    """Into runs of recordings in name order, so that most speakers are in one file alone."""
    folder, whole = speech.work / f"{speech.folder.name}-in-{parts}", speech.indexed_file()
    if not folder.exists():
        folder.mkdir()
        others = "FROM recordings QUALIFY ntile(?) OVER (ORDER BY recording_id) != ?"
        for part in range(1, parts + 1):
            with stddb.connect(shutil.copy(whole, folder / f"{part}.stddb")) as db:
                db.remove(row["recording_id"] for row in as_rows(db.sql(others, [parts, part])))
                db.reindex()
    return folder


def cost_of_splitting(speech: SpeechSet) -> None:
    for title, path in (("one file", speech.indexed_file()), ("split", split(speech, _PARTS))):
        with stddb.connect(path, read_only=True) as db:
            show(
                f"{speech.folder.name}, {title}", speech.score(db.search(speech.terms(), top_k=100))
            )
            if (speech.folder / "examples").exists():
                hits = db.search_audio(speech.examples(), top_k=300)
                show("    one example", speech.score(hits, examples=True))


def copies(path: Path, count: int) -> Path:
    (folder := path.with_name(f"{path.stem}-times-{count}")).mkdir(exist_ok=True)
    for n in range(count):
        if not (copy := folder / f"{n}.stddb").exists():
            shutil.copy(path, copy)
    return folder


def speed(sets: list[SpeechSet]) -> None:
    queries, one = Queries.of(sets[0]), large_corpus(sets, 100)
    for title, path in (("100 hours", one), ("1,000 hours", copies(one, 10))):
        with stddb.connect(path, read_only=True) as db:
            timed_searches(db, f"{title}, typed auto", "search(?)", queries.terms)
            timed_searches(db, f"{title}, spoken auto", "search_audio(?)", queries.examples)


def many_files(speech: SpeechSet, one: Path) -> None:
    """Compare copies of one small file with ``one``, which holds as many hours as 160 of them."""
    small, terms = speech.indexed_file(), speech.terms()[::4]
    for count in (5, 50):
        with stddb.connect(copies(small, count)) as db:
            timed_searches(db, f"{count} small files, typed auto", "search(?)", terms)
    for output in ("table", "csv"):
        commands = [
            (*STDDB, "search", path, terms[0], "--format", output)
            for path in (copies(small, 160), one)
        ]
        rounds = [[cost_of(*command) for command in commands] for _ in range(4)][1:]
        apart, whole = map(median_cost, zip(*rounds, strict=True))
        print(
            f"from cold, as {output}: 160 files {apart.seconds:.1f} s, {apart.peak_mb:.0f} MB; "
            f"one file {whole.seconds:.1f} s"
        )


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    for speech in sets:
        if speech.folder.name in (*ENGLISH_SETS, "world-dev", "mboshi-dev"):
            cost_of_splitting(speech)
    speed(sets)
    many_files(sets[1], large_corpus(sets, 100))


if __name__ == "__main__":
    main()
