"""What ``verify`` adds, and what it costs beside faster-whisper small with word times.

Sixty terms or examples of each English set are searched among all the speech, as in ``buried``.
The other sets are searched alone. Empty the cache's folder ``passages`` to measure the cost again.
"""

import random
import resource
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

import stddb
from benchmarks import scoring
from benchmarks.buried import Burial
from benchmarks.common import ENGLISH_SETS, SpeechSet, as_rows, speech_sets, timed
from benchmarks.large_corpus import SETS, large_corpus
from benchmarks.transcription import peer_seconds

_QUERIES, _TOP_K, _LIKELY = 60, 100, 0.5
Search = Callable[..., Any]  # of a query's name, with options


def sample(terms: Mapping[str, str], count: int = _QUERIES) -> dict[str, str]:
    """``terms`` has the term of each query."""
    return dict(random.Random(0).sample(sorted(terms.items()), min(count, len(terms))))


def compare(title: str, speech: SpeechSet, terms: Mapping[str, str], search: Search) -> list[float]:
    """Print the figures without and with verifying. Return their core-seconds, and a repeat's."""
    times = []
    for options in ({}, {"verify": True}, {"verify": True}):
        began = time.process_time()
        found, seconds = timed(lambda given: [search(query, **given) for query in terms], options)
        times.append((time.process_time() - began) / len(terms))
        trials = list(map(speech.judged, found, terms.values()))
        scores, right = np.hstack([(trial.scores, trial.right) for trial in trials])
        likely = right[scores > _LIKELY]
        if len(times) < 3:
            print(
                f"{title + ', verified' * bool(options):52}"
                f"MAP {scoring.figures(trials, speech.duration_s())['MAP']:.3f}  above {_LIKELY}: "
                f"{likely.sum():.0f} right, {len(likely) - likely.sum():.0f} wrong",
                f"{seconds / len(terms):.2f} s, {times[-1]:.2f} of a core",
                flush=True,
            )
    return times


def buried(db: stddb.Database, burial: Burial, speech: SpeechSet) -> list[list[float]]:
    """Return the times of the typed terms."""
    prefix, name = f"0/{speech.folder.name}/", speech.folder.name

    def among_all(search: Search, terms: Mapping[str, str], query: str, **options: Any) -> Any:
        elsewhere = {n for n in burial.saying[terms[query]] if not n.startswith(prefix)}
        hits = search(query, among=burial.transcribed - elsewhere, top_k=_TOP_K, **options)
        return [h | {"recording_id": h["recording_id"].removeprefix(prefix)} for h in as_rows(hits)]

    def by_example(query: str, **options: Any) -> Any:
        return db.search_audio(speech.examples()[query], **options)

    terms = sample({term: term for term in speech.terms()})
    times = [compare(name, speech, terms, partial(among_all, db.search, terms))]
    if (speech.folder / "examples").exists():
        terms = sample({row["example"]: row["term"] for row in speech.table("examples.tsv")})
        compare(f"{name}, one example", speech, terms, partial(among_all, by_example, terms))
    return times


def alone(speech: SpeechSet, group: str | None) -> None:
    rows = speech.table("terms.tsv")
    terms = sample({row["term"]: row["term"] for row in rows if group in (None, row["group"])}, 30)
    with stddb.connect(speech.indexed_file(), read_only=True) as db:
        title = f"{speech.folder.name} alone, {group or 'any term'}"
        compare(title, speech, terms, lambda t, **o: as_rows(db.search(t, top_k=_TOP_K, **o)))


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    with stddb.connect(large_corpus(sets), read_only=True) as db:
        burial = Burial(db, sets)
        db.search("lighthouse", verify=True)  # loads the model
        times = [t for speech in sets[: len(ENGLISH_SETS)] for t in buried(db, burial, speech)]
    plain_s, verified_s, repeat_s = np.mean(times, axis=0)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")
    print(f"core-seconds a term: {plain_s:.3f}; verified {verified_s:.2f}; again {repeat_s:.3f}")
    print(f"faster-whisper, for 30 s of speech: {30 * peer_seconds(sets[2]):.2f}")
    for speech, group in zip(sets[:2] + sets[4:7], ["unlisted"] * 2 + [None] * 3, strict=True):
        alone(speech, group)


if __name__ == "__main__":
    main()
