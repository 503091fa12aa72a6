"""The searches that ``scale`` times."""

import csv
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

import stddb
from benchmarks.common import Row, SpeechSet, as_rows, timed
from benchmarks.processes import STDDB, cost_of, median_cost
from stddb.audio.decode import open_audio
from stddb.features.mfcc import MfccSettings, mfcc
from stddb.runtime.arrays import Floats
from stddb.runtime.parallel import core_count, single_threaded_blas

_CONFIDENT = 0.9
_SLOW_QUERIES = 6  # of the examples, for the searches that take many seconds
_PEER_QUERIES = 3
_PEER_FILES = 50
_LIST = 1000
_CHOICES = {
    "a tenth of the recordings": (
        "(SELECT list(recording_id) FROM recordings WHERE hash(recording_id) % 10 = 0)"
    ),
    "one recording": "(SELECT min(recording_id) FROM recordings)",
}


class Queries(NamedTuple):
    terms: list[str]
    examples: list[str]

    @classmethod
    def of(cls, speech: SpeechSet) -> "Queries":
        return cls(speech.terms()[::4], list(map(str, speech.examples().values()))[::4])


def timed_searches(
    db: stddb.Database, title: str, call: str, queries: list[str]
) -> list[list[Row]]:
    def search(query: str) -> list[Row]:
        return as_rows(db.sql(f"FROM {call}", [query]))

    search(queries[0])
    hits, seconds = zip(*(timed(search, query) for query in queries), strict=True)
    median, slow = 1000 * np.percentile(seconds, [50, 95])
    print(f"  {title:44}median {median:7.1f} ms, 95th {slow:7.1f} ms ({len(queries)} queries)")
    return list(hits)


def share_found(wanted: list[list[Row]], found: list[list[Row]]) -> str:
    """A hit is found if its middle lies within another."""
    kept = [
        any(
            other["recording_id"] == hit["recording_id"]
            and other["start_s"] <= (hit["start_s"] + hit["end_s"]) / 2 <= other["end_s"]
            for other in others
        )
        for hits, others in zip(wanted, found, strict=False)
        for hit in hits
    ]
    return f"{np.mean(kept):.1%} of {len(kept)}"


def through_sql(path: Path, queries: Queries) -> None:
    with stddb.connect(path, read_only=True) as db:
        _typed(db, queries.terms)
        _spoken(db, queries.examples)


def _typed(db: stddb.Database, terms: list[str]) -> None:
    search = partial(timed_searches, db, queries=terms)
    every = search("every lattice", "search(?, method := 'lattice', exhaustive := true)")
    sifted = search("lattice", "search(?, method := 'lattice', exhaustive := false)")
    print(f"    of every lattice's top 20, its own top 20 has {share_found(every, sifted)}")
    search("suffix", "search(?, method := 'suffix')")
    confident = [[hit for hit in hits if hit["score"] >= _CONFIDENT] for hits in every]
    for top_k in (20, 150, 1000):
        auto = search(f"typed auto, top {top_k}", f"search(?, top_k := {top_k})")
        print(f"    of every lattice's confident top 20, it has {share_found(confident, auto)}")
    for title, among in _CHOICES.items():
        search(f"typed auto, {title}", f"search(?, among := {among})")


def _spoken(db: stddb.Database, examples: list[str]) -> None:
    search = partial(timed_searches, db, queries=examples)
    one = "features := 'embedding'"
    scan = f"search_audio(?, method := 'dtw', {one})"
    exact = timed_searches(db, "exact scan, one subsystem", scan, examples[: 2 * _SLOW_QUERIES])
    rails = search("rails, one subsystem", f"search_audio(?, method := 'rails', {one})")
    print(f"    of that scan's top 20, its own top 20 has {share_found(exact, rails)}")
    some = examples[:_SLOW_QUERIES]
    exact = timed_searches(
        db, "exact scan, every subsystem", "search_audio(?, method := 'dtw')", some
    )
    rails = search("rails", "search_audio(?, method := 'rails')")
    print(f"    of that scan's top 20, its own top 20 has {share_found(exact, rails)}")
    auto = search("spoken auto", "search_audio(?)")
    print(f"    of that scan's top 20, its own top 20 has {share_found(exact, auto)}")
    for title, among in _CHOICES.items():
        search(f"rails, {title}", f"search_audio(?, method := 'rails', among := {among})")


def librosa_peer(speech: SpeechSet, queries: Queries, hours: float) -> None:
    """Its time is that of the distances and the DTW alone, shared perfectly among the cores.

    It scans the set once, in pieces of some minutes; the time is scaled up to ``hours``.
    """
    by_length = sorted((_frames(Path(example)) for example in queries.examples), key=len)
    middle = (len(by_length) - _PEER_QUERIES) // 2
    align = partial(_librosa_seconds, by_length[middle : middle + _PEER_QUERIES])
    files = sorted((speech.folder / "audio").iterdir())
    pieces = [files[n : n + _PEER_FILES] for n in range(0, len(files), _PEER_FILES)]
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        seconds = np.sum(list(pool.map(align, pieces)), axis=0) / core_count()
    usual, at_our_rate = np.median(seconds, axis=1) * 3600 * hours / speech.duration_s()
    print(f"  librosa: {usual:.1f} s a query at 10 ms frames, {at_our_rate:.1f} s at 30 ms")


def _frames(path: Path) -> Floats:
    frames = mfcc(np.concatenate(list(open_audio(path).blocks()))[:, 0], 1, MfccSettings())
    return frames / np.linalg.norm(frames, axis=1, keepdims=True)


def _librosa_seconds(examples: list[Floats], files: list[Path]) -> list[list[float]]:
    from librosa.sequence import dtw

    def align(query: Floats, frames: Floats) -> None:
        dtw(C=1 - query @ frames.T, subseq=True, backtrack=False)

    with single_threaded_blas():
        frames = np.concatenate(list(map(_frames, files)))
        align(examples[0], frames[:100])  # compiles
        return [[timed(align, q[::step], frames[::step])[1] for q in examples] for step in (1, 3)]


def from_cold(path: Path, speech: SpeechSet, queries: Queries) -> None:
    with (speech.folder.parent / "english-wild-dev" / "terms.tsv").open(encoding="utf-8") as file:
        more = [row["term"] for row in csv.DictReader(file, delimiter="\t")]
    terms = list(dict.fromkeys([*speech.terms(), *more, *sorted(speech.occurrences())[::7]]))[
        :_LIST
    ]
    (listed := speech.work / "terms.txt").write_text("\n".join(terms), encoding="utf-8")
    commands = {
        "import duckdb, numba, pyarrow": [sys.executable, "-c", "import duckdb, numba, pyarrow"],
        "stddb --help": [*STDDB, "--help"],
        "one term": [*STDDB, "search", path, queries.terms[0]],
        "one example": [*STDDB, "search", path, "--audio", queries.examples[0]],
        f"{len(terms)} terms": [*STDDB, "search", path, "--terms", listed, "--format", "csv"],
    }
    rounds = [[cost_of(*command) for command in commands.values()] for _ in range(3)]
    for title, costs in zip(commands, zip(*rounds, strict=True), strict=True):
        print("  cold, {}: {:.2f} s, {:.0f} MB, {:.1f} cores".format(title, *median_cost(costs)))
    cache = Path(f"{path}.cache")
    size = sum(file.stat().st_size for file in cache.iterdir())
    print(f"  the cache holds {size / 1e6:.0f} MB")
    for title in ("one term", "one example"):
        shutil.rmtree(cache)
        cost = cost_of(*commands[title])
        size = sum(file.stat().st_size for file in cache.iterdir())
        print(
            f"  with no cache, {title}: {cost.seconds:.1f} s, {cost.peak_mb:.0f} MB; "
            f"it then holds {size / 1e6:.0f} MB"
        )
    with stddb.connect(path, read_only=True) as db:
        listing = "SELECT h.* FROM unnest(?) t(term), search(term) h"
        as_rows(db.sql(listing, [terms[:20]]))
        _, together = timed(lambda: as_rows(db.sql(listing, [terms])))
        _, apart = timed(lambda: [as_rows(db.sql("FROM search(?)", [term])) for term in terms])
    print(
        f"  mean ms a term: {1000 * together / len(terms):.1f} in a list, "
        f"{1000 * apart / len(terms):.1f} alone"
    )
