"""Accuracy at size: each English set among all the other speech, and in a hundred hours.

For MAP, other recordings whose transcripts have the term are left out of the search. For
calibration, all is searched, and a hit in such a recording counts as right.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import stddb
from benchmarks.common import ENGLISH_SETS, Row, SpeechSet, as_rows, speech_sets
from benchmarks.large_corpus import SETS, large_corpus
from stddb.phonetics.words import split_words

_BANDS = (0.1, 0.5, 0.9, 1.1)
_TOP_K = 100


def transcripts(speech: SpeechSet) -> dict[str, list[str]]:
    if not (ctm := speech.folder / "words.ctm").exists():
        rows = speech.table("transcripts.tsv")
        return {row["recording_id"]: split_words(row["text"]) for row in rows}
    said = defaultdict(list)
    for name, *_, word in map(str.split, ctm.read_text(encoding="utf-8").splitlines()):
        said[name].append(word)
    return said


class Burial:
    def __init__(self, db: stddb.Database, sets: list[SpeechSet]) -> None:
        said = {(s.folder.name, name): text for s in sets for name, text in transcripts(s).items()}
        self.transcribed, self.saying = set[str](), defaultdict[str, set[str]](set)
        self.counts = Counter[str]()
        for (name,) in db.sql("SELECT recording_id FROM recordings").fetchall():
            if words := said.get(tuple(name.split("/", 2)[1:])):
                self.transcribed.add(name)
                self.counts.update(words)
                for term in (*words, *map(" ".join, pairwise(words))):
                    self.saying[term].add(name)

    def measure(
        self, speech: SpeechSet, terms: Mapping[str, str], search: Callable[..., Any], title: str
    ) -> None:
        """``terms`` has the term of each query."""
        prefix, hits, judged = f"0/{speech.folder.name}/", [], []

        def found(query: str, among: set[str]) -> list[Row]:
            rows = as_rows(search(query, among=among, top_k=_TOP_K))
            return [
                row | {"recording_id": row["recording_id"].removeprefix(prefix)} for row in rows
            ]

        for query, term in terms.items():
            elsewhere = {name for name in self.saying[term] if not name.startswith(prefix)}
            hits += found(query, self.transcribed - elsewhere)
            every = found(query, self.transcribed)
            judged += [(hit["score"], True) for hit in every if hit["recording_id"] in elsewhere]
            rest = [hit for hit in every if hit["recording_id"] not in elsewhere]
            judged += zip(*speech.judged(rest, term)[:2], strict=True)
        figures = speech.score(hits, examples=terms.keys() != set(terms.values()))
        scores, right = np.array(judged).T
        bands = [(low <= scores) & (scores < high) for low, high in pairwise(_BANDS)]
        shares = [f"{right[band].mean():.2f} at {scores[band].mean():.2f}" for band in bands]
        print(f"{title:44}MAP {figures['all']['MAP']:.3f}  right {', '.join(shares)}", flush=True)


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    for hours in (None, 100):
        with stddb.connect(large_corpus(sets, hours), read_only=True) as db:
            print(f"{db.info()['duration_s'] / 3600:.1f} hours")
            burial = Burial(db, sets)
            for speech in sets[: len(ENGLISH_SETS)]:
                name = speech.folder.name
                burial.measure(speech, {term: term for term in speech.terms()}, db.search, name)
                if (speech.folder / "examples").exists():
                    terms = {row["example"]: row["term"] for row in speech.table("examples.tsv")}
                    spoken = partial(_search_example, db, speech.examples())
                    burial.measure(speech, terms, spoken, f"{name}, one example")


def _search_example(db: stddb.Database, files: dict[str, Path], name: str, **options: Any) -> Any:
    return db.search_audio({name: files[name]}, **options)


if __name__ == "__main__":
    main()
