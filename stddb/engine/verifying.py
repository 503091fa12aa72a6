"""The steps of the engine in which Whisper listens: to hits, and to any span."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.models.whisper_models import full_name
from stddb.phonetics.words import joined_words
from stddb.search.options import SearchOptions
from stddb.search.query import Span
from stddb.search.ranked import Ranked
from stddb.search.scope import MOST_VERIFIED, Request
from stddb.search.udfs.functions import heard_place
from stddb.search.verification.verify import Verification, verify
from stddb.store.coverage import SourcedWord
from stddb.transcripts import reading
from stddb.transcripts.listener import Listener
from stddb.transcripts.passages import Passage
from stddb.transcripts.windows import WhisperChoice

if TYPE_CHECKING:
    from stddb.engine.base import Engine

_MOST_RECALLED = 600


def listener_for(options: SearchOptions) -> Listener:
    model, root = options.get("whisper_model"), options.get("audio_root")
    return Listener(
        WhisperChoice(full_name(model)),
        Path(root) if root else None,
        language=options.get("language"),
    )


def verified(
    engine: "Engine",
    requests: Sequence[Request],
    rankings: Sequence[Ranked | StddbError],
    *,
    may_hear: bool,
) -> list[Ranked | StddbError]:
    """Return the rankings, verified where that was asked.

    Unless it ``may_hear``, every text in the cache is used, and nothing else.
    """
    results = list(rankings)
    asked = [
        (str(r.options["whisper_model"]), n) for n, r in enumerate(requests) if r.options["verify"]
    ]
    for numbers in grouped(asked).values():
        listener = listener_for(requests[numbers[0]].options)
        started = {
            n: Verification(
                requests[n], ranked, engine.reading, MOST_VERIFIED if may_hear else _MOST_RECALLED
            )
            for n in numbers
            if isinstance(ranked := rankings[n], Ranked)
        }
        if may_hear:
            verify(list(started.values()), listener)
        for n, verification in started.items():
            if not may_hear:
                verification.weigh(listener.cached_texts(verification.passages), all_given=True)
            results[n] = verification.result()
        listener.warn()
    return results


def passages_of(engine: "Engine", span: Span) -> list[Passage]:
    """Return those that no transcript has. They can be heard after the engine is closed."""
    with engine.holding(span.recording_id) as (reader, plain_id):
        place = heard_place(corpus := reader.corpus(), span._replace(recording_id=plain_id))
        return [p for found in reading.unwritten_passages(reader, corpus, place) for p in found]


def words_of(engine: "Engine", span: Span, listener: Listener | None) -> list[SourcedWord]:
    """Return the best words that there are for a span, without hearing anything new."""
    texts = listener.cached_texts(passages_of(engine, span)) if listener else {}
    with engine.holding(span.recording_id) as (reader, plain_id):
        place = heard_place(corpus := reader.corpus(), span._replace(recording_id=plain_id))
        return reading.words_within(reader, corpus, place, texts) if place.size else []


def heard_by_whisper(engine: "Engine", rows: Sequence[dict[str, Any]]) -> list[str]:
    """Answer ``heard(..., verify := true)``. The rows share their windows."""
    spans, texts = [Span.parse(row["span"]) for row in rows], dict[int, str]()
    for numbers in grouped((str(row["whisper_model"]), n) for n, row in enumerate(rows)).values():
        listener = listener_for({"whisper_model": rows[numbers[0]]["whisper_model"]})
        listener.spot_check(p for n in numbers for p in passages_of(engine, spans[n]))
        listener.warn()
        for n in numbers:
            texts[n] = joined_words(word.text for word, _ in words_of(engine, spans[n], listener))
    return [texts[n] for n in range(len(rows))]


def passages_around(engine: "Engine", spans: Sequence[Span], language: str | None) -> list[Passage]:
    """Return those that give some hits their sentences, in the hits' order."""
    found = []
    for span in spans:
        with engine.holding(span.recording_id) as (reader, plain_id):
            place = heard_place(corpus := reader.corpus(), span._replace(recording_id=plain_id))
            found += reading.passages_around(reader, corpus, place, language).get(0, [])
    return found
