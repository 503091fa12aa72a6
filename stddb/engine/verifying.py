"""The steps of the engine in which a recogniser listens: to hits, and to any span."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from stddb.asr.protocol import RecognizerChoice
from stddb.engine.files import Files
from stddb.errors import InUseError, StddbError
from stddb.layers.places import Span, heard_place
from stddb.models.catalogue import preferred_sources
from stddb.runtime.grouping import grouped
from stddb.search.options import SearchOptions
from stddb.search.ranked import Ranked
from stddb.search.scope import MOST_VERIFIED, Request
from stddb.search.verification.verify import Verification, verify
from stddb.transcripts import unwritten
from stddb.transcripts.hearing import NOTHING_UNSAVED, heard_words
from stddb.transcripts.listener import Listener, Texts
from stddb.transcripts.passages import Passage
from stddb.transcripts.reading import SourcedWord, text_of

_MOST_RECALLED = 600


def listener_for(options: SearchOptions) -> Listener:
    """Return the model that was named; or the best recogniser, with the other as its second."""
    folder, model = map(options.get, ("audio_root", "whisper_model"))
    root = Path(str(folder)) if folder else None
    language = options.get("language")
    if model:
        return Listener(RecognizerChoice.of_model(str(model)), root, language=language)
    best, other = map(RecognizerChoice.named, preferred_sources()[:2])
    return Listener(best, root, language=language, second=Listener(other, root, language=language))


def verified(
    engine: Files,
    requests: Sequence[Request],
    rankings: Sequence[Ranked | StddbError],
    *,
    may_hear: bool,
    may_save: bool,
) -> list[Ranked | StddbError]:
    """Return the rankings, verified where that was asked.

    Unless it ``may_hear``, every text in the cache is used, and nothing else.
    """
    results = list(rankings)
    most = MOST_VERIFIED if may_hear else _MOST_RECALLED
    asked = [
        (str(r.options["whisper_model"]), n) for n, r in enumerate(requests) if r.options["verify"]
    ]
    heard = []
    for numbers in grouped(asked).values():
        first = listener_for(requests[numbers[0]].options)
        for listener in first.in_turn():
            is_asked = partial(_is_asked, first, listener)
            started = {
                n: Verification(requests[n], ranked, engine.reading, most, is_asked)
                for n in numbers
                if isinstance(ranked := results[n], Ranked)
            }
            if may_hear:
                heard.append((listener, verify(list(started.values()), listener)))
            for n, verification in started.items():
                if not may_hear:
                    verification.weigh(listener.cached_texts(verification.passages), all_given=True)
                results[n] = verification.result()
            listener.warn()
    for listener, texts in heard if may_save else ():
        save_heard(engine, listener, texts, is_running=False)
    return results


def _is_asked(first: Listener, listener: Listener, passage: Passage, rank: float) -> bool:
    return first.for_passage(passage, rank) is listener


def save_heard(files: Files, listener: Listener, texts: Texts, *, is_running: bool) -> None:
    """Put texts into the transcript, where it has none. Single passages are later heard again."""
    from stddb.ingest.machine_texts import Claim, save_texts  # late, to spare a search
    from stddb.ingest.machine_track import SPOT_CHECKED

    key = f"{listener.choice.source}:{listener.choice.model}" if is_running else SPOT_CHECKED
    written = {passage: text for passage, text in texts.items() if text.language}
    for database, _ in files.chosen_in_each({p.file.recording_id for p in written}):
        # The cache keeps them too, so nothing is lost if another program has the file.
        with suppress(InUseError), files.writing(database) as (connection, reader):
            save_texts(connection, reader.corpus(), listener.source, written, Claim(key))


def passages_of(files: Files, span: Span) -> list[Passage]:
    """Return those that no transcript has. They can be heard after the engine is closed."""
    with files.holding(span) as (reader, own):
        corpus = reader.corpus()
        return unwritten.unwritten_passages(reader, corpus, heard_place(corpus, own))


def passages_around(files: Files, spans: Sequence[Span], listener: Listener) -> list[Passage]:
    """Return those that give some hits their sentences, in the hits' order."""
    found = []
    for span in spans:
        with files.holding(span) as (reader, own):
            corpus = reader.corpus()
            found += unwritten.passages_around(reader, corpus, heard_place(corpus, own), listener)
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
        passages = [passage for n in numbers for passage in passages_of(files, spans[n])]
        for own in listener.in_turn():
            own.spot_check(p for p in passages if listener.for_passage(p) is own)
            own.warn()
        texts |= {n: text_of(words_of(files, spans[n], listener)) for n in numbers}
    return [texts[n] for n in range(len(rows))]
