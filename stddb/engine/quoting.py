"""Quote a span: its words, who said them, and a citation that says how far to trust them."""

from itertools import groupby
from typing import NamedTuple

from stddb.audio.clock import clock
from stddb.engine import speakers, verifying
from stddb.engine.base import Engine
from stddb.engine.browsing import with_gaps_in
from stddb.formats.annotations import Cue
from stddb.ingest import correcting
from stddb.layers.shard_rows import SPHINX, WHISPER
from stddb.phonetics.words import joined_words
from stddb.search.query import Span
from stddb.speakers.turns import TurnLookup, tells_who
from stddb.store.coverage import SourcedWord
from stddb.store.metadata import metadata_columns, read_columns
from stddb.transcripts.listener import Listener
from stddb.transcripts.reading import ROUGH

_GAP = "[…]"


class Quotation(NamedTuple):
    words: str  # the best that there are, rough guesses too, for a person to correct
    citation: str


def quotation(engine: Engine, span: Span, listener: Listener | None) -> Quotation:
    """A rough guess is never quoted."""
    words = verifying.words_of(engine, span, listener)
    shown = with_gaps_in(engine, span, words)
    turns = [
        turn for held in speakers.turns_of(engine, [span.recording_id]).values() for turn in held
    ]
    lookup = TurnLookup(turns if tells_who(turn.speaker for turn in turns) else [])
    said = [
        _attributed(speaker, list(run))
        for speaker, run in groupby(shown, lambda sourced: lookup.speaker_of(sourced.word))
    ]
    sources = {source for _, source in shown}
    if sources <= {ROUGH}:
        speaker = lookup.speaker_at(span.channel, (span.start_s + span.end_s) / 2)
        said = [f"{speaker}: " * bool(speaker) + "[Not transcribed.]"]
    place = f"Recording {span.recording_id}{_details(engine, span.recording_id)}"
    channel = f", channel {span.channel}" * (span.channel not in (None, 1))
    parts = [*said, f"{place}{channel}, {clock(span.start_s)}–{clock(span.end_s)}."]
    if sources & {WHISPER, SPHINX}:
        parts.append("Machine transcript, not checked by ear.")
    return Quotation(joined_words(word.text for word, _ in words), " ".join(parts))


def correct(engine: Engine, span: Span, text: str) -> None:
    file = engine.as_file()
    with file.changing(span.recording_id) as (connection, name):
        cue = Cue(span.start_s, span.end_s, text, channel=span.channel or 1)
        correcting.correct(connection, file.reader.corpus(), name, cue)


def undo_correction(engine: Engine, recording_id: str) -> None:
    file = engine.as_file()
    with file.changing(recording_id) as (connection, name):
        correcting.undo_correction(connection, file.reader.corpus(), name)


def _attributed(speaker: str | None, words: list[SourcedWord]) -> str:
    runs = groupby(words, lambda sourced: sourced.source == ROUGH)
    text = " ".join(
        _GAP if is_rough else joined_words(w.text for w, _ in run) for is_rough, run in runs
    )
    return f"{speaker}: " * bool(speaker) + f"“{text}”"


def _details(engine: Engine, recording_id: str) -> str:
    with engine.holding(recording_id) as (reader, plain_id), reader.borrow() as connection:
        columns, names = read_columns(connection, {plain_id}), metadata_columns(connection)
    facts = [f"{name}: {value}" for name in names if (value := columns[name].get(plain_id))]
    return f" ({'; '.join(facts)})" * bool(facts)
