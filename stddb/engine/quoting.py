"""Quote a span: its words, who said them, and a citation that says how far to trust them."""

from itertools import groupby
from typing import NamedTuple

from stddb.audio.clock import clock
from stddb.engine import speakers
from stddb.engine.base import Engine
from stddb.engine.browsing import shown_words
from stddb.layers.places import Span
from stddb.speakers.turns import TurnLookup, tells_who
from stddb.store.metadata import metadata_columns, read_columns
from stddb.store.sources import MACHINE
from stddb.transcripts.hearing import ROUGH
from stddb.transcripts.listener import Listener
from stddb.transcripts.reading import SourcedWord, text_of
from stddb.transcripts.sentences import GAP

_LEFT_OUT = "[…]"


class Quotation(NamedTuple):
    words: str  # the best that there are, rough guesses too, for a person to correct
    citation: str


def quotation(engine: Engine, span: Span, listener: Listener | None) -> Quotation:
    """Return a span's words and its citation, in which a rough guess is never quoted."""
    shown = shown_words(engine, span, listener)
    held = speakers.turns_of(engine, engine.named([span.recording_id])).values()
    turns = [turn for own in held for turn in own]
    has_names = tells_who(turn.speaker for turn in turns)
    runs = groupby(shown, lambda sourced: sourced.word.speaker if has_names else None)
    said = [_attributed(speaker, list(run)) for speaker, run in runs]
    sources = {source for _, source in shown} - {ROUGH}
    if not sources:
        speaker = TurnLookup(turns).speaker_at(span.channel, (span.start_s + span.end_s) / 2)
        said = [f"{speaker}: " * bool(speaker and has_names) + "[Not transcribed.]"]
    place = f"Recording {span.recording_id}{_details(engine, span)}"
    channel = f", channel {span.channel}" * (span.channel not in (None, 1))
    parts = [*said, f"{place}{channel}, {clock(span.start_s)}–{clock(span.end_s)}."]
    if any(source.kind == MACHINE for source in sources):
        parts.append("Machine transcript, not checked by ear.")
    return Quotation(text_of(word for word in shown if word.source != GAP), " ".join(parts))


def _attributed(speaker: str | None, words: list[SourcedWord]) -> str:
    runs = groupby(words, lambda sourced: sourced.source == ROUGH)
    text = " ".join(_LEFT_OUT if is_rough else text_of(run) for is_rough, run in runs)
    return f"{speaker}: " * bool(speaker) + f"“{text}”"


def _details(engine: Engine, span: Span) -> str:
    with engine.holding(span) as (reader, (own_id, *_)), reader.borrow() as connection:
        columns = read_columns(connection, {own_id})
        values = {name: columns[name].get(own_id) for name in metadata_columns(connection)}
    facts = [f"{name}: {value}" for name, value in values.items() if value]
    return f" ({'; '.join(facts)})" * bool(facts)
