"""The operators of ``find`` against the reference, and counts of frequent words at size.

Recordings of a few seconds would make AND and NOT trivial, so terms are paired with words that are
said in one of their recordings, and are common enough to be said elsewhere too.
"""

import random
from collections.abc import Callable

import stddb
from benchmarks import scoring
from benchmarks.buried import Burial
from benchmarks.common import Row, SpeechSet, as_rows, speech_sets, timed
from benchmarks.large_corpus import SETS, large_corpus
from benchmarks.phrases import recordings
from stddb.evaluation.hit_alignment import Place

_PAIRS, _NEAR_S, _LIKELY = 60, 3, 0.5
_FREQUENT = "harvest", "water", "people", "would", "that"
Places = list[Place]


def pairs(speech: SpeechSet) -> list[tuple[str, str]]:
    spans, found = speech.occurrences(), set()
    for tokens in recordings(speech):
        words = sorted({t.text for t in tokens if len(t.text) > 4 and len(spans[t.text]) > 2})
        found |= {tuple(random.Random(0).sample(words, 2))} if len(words) > 1 else set()
    return random.Random(0).sample(sorted(found), min(_PAIRS, len(found)))


def beside(a: Places, b: Places, *, is_there: bool = True) -> Places:
    return [
        place for place in a if any(p.recording_id == place.recording_id for p in b) == is_there
    ]


def near(a: Places, b: Places) -> Places:
    return [
        Place(x.recording_id, None, min(x.start_s, y.start_s), max(x.end_s, y.end_s))
        for x in a
        for y in beside(b, [x])
        if max(x.start_s - y.end_s, y.start_s - x.end_s) <= _NEAR_S
    ]


TRUTHS: dict[str, Callable[[Places, Places], Places]] = {
    "OR": lambda a, b: a + b,
    "AND": lambda a, b: beside(a, b) + beside(b, a),
    "NOT": lambda a, b: beside(a, b, is_there=False),
    f"NEAR/{_NEAR_S}": near,
}


def show_operators(db: stddb.Database, speech: SpeechSet) -> None:
    spans = speech.occurrences()
    for operator, truth in TRUTHS.items():
        right = found = true = 0
        for a, b in pairs(speech):
            hits: list[Row] = as_rows(db.find(f"{a} {operator} {b}", min_score=_LIKELY))
            trial = scoring.judged(hits, truth(spans[a], spans[b]))
            right, found, true = (
                right + trial.right.sum(),
                found + len(hits),
                true + trial.occurrences,
            )
        print(f"{speech.folder.name}, {operator}: precision {right / found:.2f},", end=" ")
        print(f"recall {right / true:.2f} of {true}", flush=True)


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    for speech in sets[:2]:
        with stddb.connect(speech.indexed_file(), read_only=True) as db:
            show_operators(db, speech)
    with stddb.connect(large_corpus(sets, 100), read_only=True) as db:
        burial = Burial(db, sets)
        db.search("first")
        for word in _FREQUENT:
            hits, seconds = timed(db.search, word, min_score=0.01, among=burial.transcribed)
            scores = [hit["score"] for hit in as_rows(hits)]
            print(f"{word}: said {burial.counts[word]} times; {len(scores)} hits", end=" ")
            print(f"that sum to {sum(scores):.0f}, in {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    main()
