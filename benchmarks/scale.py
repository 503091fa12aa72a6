"""Four and a hundred hours: size, and searches through SQL beside their peers. It needs Linux."""

import shutil
from pathlib import Path
from statistics import median

import soundfile

import stddb
from benchmarks import scale_searching
from benchmarks.common import SpeechSet, speech_sets, timed
from benchmarks.large_corpus import SETS, large_corpus
from benchmarks.processes import STDDB, cost_of

HOURS = (4, 100)
_SMALL_ADDS = 100


def sizes(path: Path, queries: scale_searching.Queries) -> None:
    def cached() -> int:
        return sum(file.stat().st_size for file in Path(f"{path}.cache").iterdir())

    shutil.rmtree(f"{path}.cache", ignore_errors=True)
    with stddb.connect(path, read_only=True) as db:
        query = "SELECT sum(stored_bytes) FROM stddb_index.arrays WHERE bundle = 'model'"
        model, hours = db.sql(query).fetchall()[0][0], db.info()["duration_s"] / 3600
        db.search(queries.terms)
        db.search_audio(queries.examples[0])
        usual = cached()
        for method in ("suffix", "lattice", "rails"):
            db.search_audio(queries.examples[0], method=method)
    file, usual, most = (
        size / hours / 1e6 for size in (path.stat().st_size - model, usual, cached())
    )
    print(
        f"  MB an hour: the file {file:.1f}; its cache {usual:.1f}, or {most:.1f} for every method"
    )


def upkeep(large: Path, recording: Path) -> None:
    copy = shutil.copy(large, large.with_name("copy.stddb"))
    print(f"add a file from cold: {cost_of(*STDDB, 'add', copy, recording).seconds:.1f} s")
    print("check: {:.0f} s, {:.0f} MB".format(*cost_of(*STDDB, "check", copy)))
    copy.unlink()


def small_adds(speech: SpeechSet) -> None:
    paths = sorted((speech.folder / "audio").iterdir())[:_SMALL_ADDS]
    length_s = median(soundfile.info(path).duration for path in paths)
    for model in ("english", "base"):
        with stddb.connect(path := speech.work / "one-by-one.stddb") as db:
            db.add(paths[0], model=model, words="none")
            seconds = [timed(db.add, audio)[1] for audio in paths[1:]]
        usual, mean = median(seconds), sum(seconds) / len(seconds)
        print(f"{model}: {length_s:.0f} s of sound added in {usual:.2f} s (mean {mean:.2f})")
        path.unlink()


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    queries, paths = scale_searching.Queries.of(sets[0]), [large_corpus(sets, h) for h in HOURS]
    for hours, path in zip(HOURS, paths, strict=True):
        print(f"{hours} h")
        sizes(path, queries)
        scale_searching.through_sql(path, queries)
    scale_searching.librosa_peer(sets[0], queries, HOURS[-1])
    scale_searching.from_cold(paths[-1], sets[0], queries)
    upkeep(paths[-1], Path(queries.examples[0]))
    small_adds(sets[0])


if __name__ == "__main__":
    main()
