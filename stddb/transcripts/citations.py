"""Quote a span: its words, who said them, and a citation that says how far to trust them."""

from itertools import groupby
from typing import NamedTuple

from stddb.audio.clock import clock
from stddb.layers.places import Span, heard_place
from stddb.speakers.turns import TurnLookup, tells_who
from stddb.store.metadata import DETECTED_LANGUAGE, metadata_columns, read_columns
from stddb.store.reader import Reader
from stddb.store.sources import MACHINE, ROUGH
from stddb.store.turns import read_turns
from stddb.transcripts.hearing import NOTHING_UNSAVED, Unsaved, heard_words
from stddb.transcripts.reading import SourcedWord, text_of, words_in
from stddb.transcripts.sentences import GAP, SENTENCE, annotated, sentences_of

_LEFT_OUT = "[…]"
_MOST_WORDS_OF_A_HIT = 4


class Cited(NamedTuple):
    span: Span  # of all that is quoted
    speakers: list[str]
    text: str  # in which a rough guess is never quoted
    is_machines: bool  # whether any of it is unchecked
    said: str  # the text in quotation marks, after its speakers' names
    source: str  # the recording and the times

    @property
    def citation(self) -> str:
        return f"{self.said} {self.source}"


def cited(
    reader: Reader, span: Span, title: str, unsaved: Unsaved = NOTHING_UNSAVED, *, is_hit: bool
) -> Cited:
    """Quote a span. A hit is quoted as its whole sentences, and so is any span of a few words.

    Args:
        title: the recording's id, as the user knows it.
    """
    corpus = reader.corpus()
    channels = corpus.tracks_of(span.recording_id)
    if span.channel is None and len(channels) == 1:
        span = span._replace(channel=min(channels))
    if is_hit or len(words_in(reader, [span], unsaved.words)[0]) <= _MOST_WORDS_OF_A_HIT:
        span = _whole_sentences(reader, span, unsaved)
    tracks = [span._replace(channel=n) for n in channels if span.channel in (None, n)]
    heard = (
        heard_words(reader, corpus, heard_place(corpus, own), unsaved, fills_gaps=True)[0]
        for own in tracks
    )
    words = next(annotated(reader, [span], [[word for own in heard for word in own]]))
    if len(tracks) > 1:  # or two who speak at once would alternate word by word
        words = [word for sentence in sentences_of(words) for word in sentence.words]
    with reader.borrow() as connection:
        turns = read_turns(connection, [span.recording_id]).get(span.recording_id, [])
        columns = read_columns(connection, {span.recording_id})
        names = (name for name in metadata_columns(connection) if name != DETECTED_LANGUAGE)
        values = {name: columns[name].get(span.recording_id) for name in names}
    has_names = tells_who(turn.speaker for turn in turns)
    runs = groupby(words, lambda sourced: sourced.word.speaker if has_names else None)
    parts = [(speaker, f"“{_text(list(run))}”") for speaker, run in runs]
    sources = {source for _, source in words} - {ROUGH}
    if not sources:
        speaker = TurnLookup(turns).speaker_at(span.channel, (span.start_s + span.end_s) / 2)
        parts = [(speaker if has_names else None, "[Not transcribed.]")]
    is_machines = any(source.kind == MACHINE for source in sources)
    return Cited(
        span,
        list(dict.fromkeys(speaker for speaker, _ in parts if speaker)),
        _text(words) if sources else "",
        is_machines,
        " ".join(f"{speaker}: {text}" if speaker else text for speaker, text in parts),
        _source(span, title, values) + " Machine transcript, not checked by ear." * is_machines,
    )


def _whole_sentences(reader: Reader, span: Span, unsaved: Unsaved) -> Span:
    reach_s = SENTENCE.most_s
    wide = span._replace(start_s=max(0, span.start_s - reach_s), end_s=span.end_s + reach_s)
    words = next(annotated(reader, [wide], words_in(reader, [wide], unsaved.words)))
    held = [
        sentence
        for sentence in sentences_of(words)
        if any(source != GAP and word.is_in(*span[1:3]) for word, source in sentence.words)
    ]
    if not held:
        return span
    return span._replace(start_s=held[0].start_s, end_s=max(own.end_s for own in held))


def _text(words: list[SourcedWord]) -> str:
    runs = groupby(words, lambda sourced: sourced.source == ROUGH)
    return " ".join(_LEFT_OUT if is_rough else text_of(run) for is_rough, run in runs)


def _source(span: Span, title: str, values: dict[str, object]) -> str:
    facts = "; ".join(f"{name}: {value}" for name, value in values.items() if value)
    channel = f", channel {span.channel}" * (span.channel not in (None, 1))
    times = f"{clock(span.start_s)}–{clock(span.end_s)}"
    return f"Recording {title}{f' ({facts})' * bool(facts)}{channel}, {times}."
