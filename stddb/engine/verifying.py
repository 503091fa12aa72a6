"""The steps of the engine in which a recogniser listens: to hits, and to any span."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stddb.asr.protocol import RecognizerChoice
from stddb.engine.files import Files
from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.layers.places import Span, heard_place
from stddb.search.options import SearchOptions
from stddb.search.ranked import Ranked
from stddb.search.scope import MOST_VERIFIED, Request
from stddb.search.verification.verify import Verification, verify
from stddb.transcripts import unwritten
from stddb.transcripts.hearing import NOTHING_UNSAVED, heard_words
from stddb.transcripts.listener import Listener
from stddb.transcripts.passages import Passage
from stddb.transcripts.reading import SourcedWord, text_of

_MOST_RECALLED = 600


def listener_for(options: SearchOptions) -> Listener:
    root = options.get("audio_root")
    choice = RecognizerChoice.named("whisper", options.get("whisper_model"))
    return Listener(choice, Path(root) if root else None, language=options.get("language"))


def verified(
    engine: Files,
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


def passages_of(files: Files, span: Span) -> list[Passage]:
    """Return those that no transcript has. They can be heard after the engine is closed."""
    with files.holding(span) as (reader, own):
        corpus = reader.corpus()
        return unwritten.unwritten_passages(reader, corpus, heard_place(corpus, own))


def passages_around(files: Files, spans: Sequence[Span], language: str | None) -> list[Passage]:
    """Return those that give some hits their sentences, in the hits' order."""
    found = []
    for span in spans:
        with files.holding(span) as (reader, own):
            corpus = reader.corpus()
            found += unwritten.passages_around(reader, corpus, heard_place(corpus, own), language)
    return found


def words_of(files: Files, span: Span, listener: Listener | None) -> list[SourcedWord]:
    """Return the best words that there are for a span, without hearing anything new."""
    passages = passages_of(files, span) if listener else []
    with files.holding(span) as (reader, own):
        corpus = reader.corpus()
        unsaved = (
            unwritten.cached_words(corpus, listener, passages) if listener else NOTHING_UNSAVED
        )
        found = heard_words(reader, corpus, heard_place(corpus, own), unsaved, fills_gaps=True)
    return found[0] if found else []


def heard_afresh(files: Files, rows: Sequence[dict[str, Any]]) -> list[str]:
    """Answer ``heard(..., verify := true)``. The rows share their windows."""
    spans = [Span.parse(row["span"]) for row in rows]
    texts: dict[int, str] = {}
    for model, numbers in grouped((row["whisper_model"], n) for n, row in enumerate(rows)).items():
        listener = listener_for({"whisper_model": model})
        listener.spot_check(passage for n in numbers for passage in passages_of(files, spans[n]))
        listener.warn()
        texts |= {n: text_of(words_of(files, spans[n], listener)) for n in numbers}
    return [texts[n] for n in range(len(rows))]
