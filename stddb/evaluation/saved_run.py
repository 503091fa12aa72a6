"""Score a saved run against any timed transcript."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stddb.errors import StddbError
from stddb.evaluation.hit_alignment import Judged, Place, PutativeHit, Reference, Token, place_of
from stddb.evaluation.scorecard import Scorecard
from stddb.formats.tables.terms import read_term_facts
from stddb.phonetics.normalisation import readings
from stddb.phonetics.timed_words import Word
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, counted, log
from stddb.store.runs import Run


def score_run(
    run: str,
    saved: Run,
    searched: set[str],
    transcribed: Mapping[str, list[Word]],
    columns: dict[str, dict[str, Any]],
    reference: Path,
    terms: Path | None,
) -> Scorecard:
    """Score the recordings that the run searched and the reference transcribes.

    Args:
        columns: those of ``recordings``, each by the ids that the hits have.
    """
    facts = {"term": {query: query for query in saved.queries}}
    for column, values in (read_term_facts(terms, saved.queries) if terms else {}).items():
        facts[column] = facts.get(column, {}) | values
    said = {name: words for name, words in transcribed.items() if name in searched}
    if not said:
        raise StddbError(
            f"{reference} shares no recording with the run {run!r}: it has "
            f"{min(transcribed, default='')!r}, and the run has {min(searched, default='')!r}"
        )
    if left := sorted(searched - said.keys()):
        log.info(
            "not in the reference, so not scored: %s (%s)",
            a_few(left),
            counted(len(left), "recording"),
        )
    # A reference with one channel speaks for all of them.
    has_channels = {name: len({word.channel for word in words}) > 1 for name, words in said.items()}
    truth = Reference(
        token
        for name, words in said.items()
        for word in set(words)
        for token in _tokens(name, word, has_channels[name])
    )
    hits = grouped(
        (row["query"], _hit(row, has_channels[name]))
        for row in saved.hits.to_pylist()
        if (name := row["recording_id"]) in said
    )
    queries = {
        query: Judged.of(hits.get(query, []), _occurrences(truth, term))
        for query, term in facts["term"].items()
    }
    if not any(judged.occurrences for judged in queries.values()):
        raise StddbError(
            f"{reference}: none of the run's terms, such as {a_few(facts['term'].values())}, is in "
            "it; for spoken queries, give --terms a table of query and term"
        )
    durations_s = {
        name: float(columns["duration_s"][name] or 0) or max(word.end_s for word in words)
        for name, words in said.items()
    }
    return Scorecard(queries, durations_s, facts, columns)


def verdict_rows(card: Scorecard) -> Iterator[dict[str, Any]]:
    """Yield a row for each hit, and one for each occurrence that no hit found."""
    for query, (hits, occurrences, partners) in card.queries.items():
        for hit, partner in zip(hits, partners, strict=True):
            verdict = [["rejected", "false_alarm"], ["miss", "correct"]][partner >= 0][hit.decision]
            yield {
                "query": query,
                **hit.place._asdict(),
                "score": hit.score,
                "decision": hit.decision,
                "correct": partner >= 0,
                "verdict": verdict,
            }
        for n in sorted(set(range(len(occurrences))) - set(partners)):
            yield {"query": query, **occurrences[n]._asdict(), "verdict": "miss"}


def _hit(row: dict[str, Any], has_channels: bool) -> PutativeHit:
    channel = row["channel"] if has_channels else None
    place = Place(row["recording_id"], channel, row["start_s"], row["end_s"])
    return PutativeHit(place, row["score"], row["decision"])


def _tokens(name: str, word: Word, has_channels: bool) -> Iterator[Token]:
    parts = readings(word.text)[0]
    for n, text in enumerate(parts):
        start_s, end_s = (
            word.start_s + (word.end_s - word.start_s) * k / len(parts) for k in (n, n + 1)
        )
        yield Token(
            name, word.channel if has_channels else None, word.speaker, start_s, end_s, text
        )


def _occurrences(truth: Reference, term: str) -> list[Place]:
    return list(
        dict.fromkeys(place_of(run) for words in readings(term) for run in truth.runs(words))
    )
