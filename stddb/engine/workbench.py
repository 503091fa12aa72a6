"""The transcript as the page edits it: paragraphs, typing, alternatives, and undoing."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from stddb.audio.files import is_valid_text
from stddb.engine import editing, verifying
from stddb.engine.files import Files
from stddb.errors import StddbError
from stddb.ingest import editing as steps
from stddb.ingest import typed_text
from stddb.layers.places import Span
from stddb.phonetics.language_model import english_rarity
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words
from stddb.store.edits import Edit, EditKind
from stddb.store.lattices import read_alternatives
from stddb.store.reader import Reader
from stddb.store.redactions import read_redactions
from stddb.store.sources import CORRECTION, read_sources
from stddb.transcripts.listener import Listener
from stddb.transcripts.reading import SourcedWord, text_of, words_in
from stddb.transcripts.sentences import (
    PROSE,
    Sentence,
    annotated,
    paragraph_breaks,
    regrouped,
    sentences_of,
)

_UNDONE_HERE = EditKind.CORRECTION, EditKind.PARAGRAPH, EditKind.ASSIGNMENT, EditKind.SPEAKER_NAME
_AROUND_S = 30
_MOST_ALTERNATIVES = 6
_FAINTEST = 0.002
_RARE = 0.6
ShownWord = tuple[float, float, str, str]  # its start, end, text and source


class Undone(NamedTuple):
    """What an undo or a redo changed."""

    what: str
    start_s: float | None
    end_s: float | None
    before: str
    after: str


def paragraphs(files: Files, span: Span, near: Span, listener: Listener | None) -> list[Sentence]:
    """Return those of a span. Within ``near``, rough guesses fill in for any missing text."""
    guessed = verifying.words_of(files, near, listener)
    with files.holding(span) as (reader, own):
        words = list(dict.fromkeys([*words_in(reader, [own])[0], *guessed]))
        breaks = paragraph_breaks(reader, [own.recording_id])[own.recording_id]
        sentences = sentences_of(next(annotated(reader, [own], [words])), breaks)
    return regrouped(sentences, PROSE, by_source=False)


def retype(files: Files, track: Span, shown: Sequence[ShownWord], text: str) -> list[SourcedWord]:
    """Store what was typed over some words of a channel, and return the words that result."""
    if "\0" in text or not is_valid_text(text):
        raise StddbError("that is not text")
    with files.changing(track) as (connection, reader, own):
        words, around = _as_stored(reader, own, shown)
        closed = read_redactions(connection, [own.recording_id]).get(own.recording_id, [])
        found = typed_text.retyped(reader.corpus(), own.recording_id, words, text, around, closed)
        if found.edits:
            steps.make(connection, found.edits)
    return found.words


def check(files: Files, track: Span, shown: Sequence[ShownWord]) -> None:
    """Record that a person has checked those words by ear."""
    with files.changing(track) as (connection, reader, own):
        words, around = _as_stored(reader, own, shown)
        span = own._replace(start_s=shown[0][0], end_s=max(word[1] for word in shown))
        closed = read_redactions(connection, [own.recording_id]).get(own.recording_id, [])
        if any(span.start_s < high and low < span.end_s for low, high in closed):
            raise StddbError("part of that is redacted; choose only what is open")
        others = [w for w in around if w not in words and w.word.is_in(span.start_s, span.end_s)]
        checked = [SourcedWord(word, CORRECTION) for word, _ in words]
        steps.make(connection, [typed_text.correction_of(span, [*checked, *others])])


def break_paragraph(files: Files, word: Span, *, is_broken: bool) -> None:
    """Begin a paragraph at a word, or take that back."""
    with files.changing(word) as (connection, _, (name, start_s, end_s, channel)):
        value = str(is_broken).lower()
        steps.make(
            connection, [Edit(EditKind.PARAGRAPH, name, channel, start_s, end_s, value=value)]
        )


def alternatives(files: Files, word: Span, text: str) -> list[str]:
    """Return the other words that a recogniser considered there, the likeliest first."""
    with files.holding(word) as (reader, own), reader.borrow() as connection:
        labels = read_alternatives(connection, own.recording_id, own.channel or 1, *own[1:3])
    found: dict[tuple[str, ...], str] = {}
    for label, posterior in labels:
        if posterior > _FAINTEST and split_words(label) not in ([], split_words(text)):
            is_name = text[:1].isupper() and english_rarity(label.lower()) > _RARE
            found.setdefault(tuple(split_words(label)), label.capitalize() if is_name else label)
    return list(found.values())[:_MOST_ALTERNATIVES]


def undo(files: Files, recording_id: str, audio_root: Path | None, *, is_redo: bool) -> Undone:
    """Take back the latest change of a recording's text or speakers, or make it again."""
    step = editing.latest_step(files, recording_id, _UNDONE_HERE, is_undone=is_redo)[1]
    timed = [edit for edit in step if edit.end_s is not None]
    start_s = min((edit.span[0] for edit in timed), default=None)
    end_s = max((edit.span[1] for edit in timed), default=None)

    def text() -> str:
        spans = [e for e in timed if e.kind == EditKind.CORRECTION]
        places = (
            Span(recording_id, *e.span, e.channel) for e in sorted(spans, key=lambda e: e.span)
        )
        return " … ".join(text_of(verifying.words_of(files, span, None)) for span in places)

    before = text()
    (editing.redo if is_redo else editing.undo)(files, recording_id, audio_root, _UNDONE_HERE)
    first = step[0]
    what = {
        EditKind.PARAGRAPH: "a paragraph's break",
        EditKind.ASSIGNMENT: f"giving this to {first.value or 'nobody'}",
        EditKind.SPEAKER_NAME: f"calling {first.subject} {first.value}",
    }.get(first.kind, "checking" if before == text() else "typing")
    return Undone(what, start_s, end_s, before, text())


def _as_stored(
    reader: Reader, track: Span, shown: Sequence[ShownWord]
) -> tuple[list[SourcedWord], list[SourcedWord]]:
    """Return the shown words with their own speakers, and all the stored words near them."""
    if not shown:
        raise StddbError("there are no words there")
    near = track._replace(start_s=max(0, shown[0][0] - _AROUND_S), end_s=shown[-1][1] + _AROUND_S)
    around = words_in(reader, [near])[0]
    stored = {word[1:4]: SourcedWord(word, source) for word, source in around}
    with reader.borrow() as connection:
        sources = read_sources(connection)
    words = [
        stored.get(own[:3]) or SourcedWord(Word(track.channel or 1, *own[:3]), sources[own[3]])
        for own in shown
    ]
    return words, around
