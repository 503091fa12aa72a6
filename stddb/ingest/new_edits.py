"""Check what a person asks for, and describe it as edits. Nothing is written here."""

from collections.abc import Iterable, Iterator, Sequence

from rapidfuzz.distance import Indel

from stddb.audio.clock import Interval, clock
from stddb.audio.closed_spans import is_closed, remainder
from stddb.audio.files import is_valid_text
from stddb.errors import StddbError
from stddb.formats.annotations import Cue
from stddb.formats.tables.judgments import Judgment, query_key
from stddb.layers.corpus import Corpus
from stddb.layers.places import Span, heard_place
from stddb.phonetics.timed_words import Word
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import log
from stddb.speakers.turns import composed, given_names, shown_names
from stddb.store import turns
from stddb.store.connection import Connection
from stddb.store.edits import Edit, EditKind, EditPart
from stddb.store.judgments import read_judgments
from stddb.store.reader import Reader
from stddb.store.redactions import read_redactions, select_redactions
from stddb.transcripts.reading import words_in
from stddb.transcripts.timing import time_cue, tokens_of

_LONGEST_NAME = 200
_LEAST_WORD_S = 0.06  # of room for a new word, before it needs some of its neighbours'


def correction(connection: Connection, reader: Reader, span: Span, text: str) -> Edit:
    """Describe putting a text in place of a span's words. Those that stay keep their times."""
    corpus = reader.corpus()
    name = span.recording_id
    if "\0" in text or not is_valid_text(text):
        raise StddbError(f"{span}: that is not text")
    span = with_channel(corpus, within_recording(corpus, span))
    if is_closed(span.start_s, span.end_s, read_redactions(connection, [name]).get(name, [])):
        raise StddbError(f"{span}: part of that span is redacted; choose only what is open")
    old = [word for word, _ in words_in(reader, [span])[0]]
    if not (old or text.strip()):
        raise StddbError(f"{span}: type the words that are said there")
    if old:  # so that it holds just those words, and no more of their neighbours than it did
        span = span._replace(start_s=min(span.start_s, old[0].middle_s))
        span = span._replace(end_s=max(span.end_s, *(word.middle_s for word in old)))
    typed = list(_timed(corpus, span, old, tokens_of(text)))
    parts = [EditPart(*word[:3], word.speaker, word.text) for word in typed]
    return Edit(EditKind.CORRECTION, name, span.channel, span.start_s, span.end_s, parts=parts)


def _timed(corpus: Corpus, span: Span, old: Sequence[Word], texts: list[str]) -> Iterator[Word]:
    """Yield the typed words. Each run of new ones is timed between the words that stay."""
    pairs = Indel.opcodes([word.text for word in old], texts).as_matching_blocks()
    kept = [(a + n, b + n) for a, b, size in pairs for n in range(size)]
    last_old = last_new = -1
    for n, k in [*kept, (len(old), len(texts))]:
        replaced = old[last_old + 1 : n]
        new = texts[last_new + 1 : k]
        if len(new) == len(replaced):
            yield from (w._replace(text=text) for w, text in zip(replaced, new, strict=True))
        elif new:
            before = old[last_old] if last_old >= 0 else None
            start_s, end_s = _room(span, before, old[n] if n < len(old) else None, len(new))
            near = replaced or old[max(last_old, 0) :]
            speaker = near[0].speaker if near else None
            cue = Cue(start_s, end_s, " ".join(new), speaker, span.channel or 1)
            yield from time_cue(corpus, span.recording_id, None, cue).words
        yield from old[n : n + 1]
        last_old = n
        last_new = k


def _room(span: Span, before: Word | None, after: Word | None, count: int) -> Interval:
    """Return the time between two words. If it is too short, it reaches into the first."""
    start_s = min(before.end_s, span.end_s) if before else span.start_s
    end_s = max(after.start_s, span.start_s) if after else span.end_s
    earliest_s = before.middle_s if before else span.start_s - _LEAST_WORD_S * count
    return max(0, min(start_s, max(earliest_s, end_s - _LEAST_WORD_S * count))), end_s


def speaker_name(connection: Connection, recording_id: str, old: str, new: str) -> Edit:
    """Describe calling a speaker something else. If another has that name, the two become one."""
    among = [recording_id]
    present = {turn.speaker for turn in turns.read_turns(connection, among).get(recording_id, [])}
    if old not in present:
        others = f"it has {', '.join(sorted(present))}" if present else "run 'stddb diarize'"
        raise StddbError(f"{recording_id!r} has no speaker {old!r}; {others}")
    given = turns.read_given(connection, among)[recording_id]
    names = given_names(given, turns.read_speaker_edits(connection, among)[recording_id])
    shown = shown_names(given, names)
    named = (turn for turn in given if shown.get((turn.source, turn.speaker)) == old)
    parts = [EditPart(*turn) for turn in named]
    return Edit(EditKind.SPEAKER_NAME, recording_id, subject=old, value=_name(new), parts=parts)


def assignment(corpus: Corpus, span: Span, speaker: str | None) -> Edit:
    """Describe giving a stretch to a speaker; or, with none, taking back what was set there."""
    name, start_s, end_s, channel = within_recording(corpus, span)
    channels = [channel] if channel else corpus.tracks_of(name) or [1]
    parts = [EditPart(own, start_s, end_s) for own in channels]
    value = None if speaker is None else _name(speaker)
    return Edit(EditKind.ASSIGNMENT, name, channel, start_s, end_s, value=value, parts=parts)


def marks(connection: Connection, judgments: Iterable[Judgment]) -> list[Edit]:
    """Describe marking places. A verdict of None takes a mark back."""
    stored = grouped(((query_key(m.query), m.recording_id), m) for m in read_judgments(connection))
    closed = read_redactions(connection, None)
    edits = []
    for mark in judgments:
        query, name, channel, start_s, end_s, correct = mark
        if end_s < start_s:
            raise StddbError("a mark must end after it starts")
        if is_closed(start_s, end_s, closed.get(name, ())):
            log.warning("a mark of %r was left out, since its place is redacted", name)
            continue
        others = stored.setdefault((query_key(query), name), [])
        is_replaced = Judgment.is_at if correct is None else Judgment.is_just_at
        replaced = [old for old in others if is_replaced(old, *mark[1:5])]
        others[:] = [old for old in others if old not in replaced] + [mark] * (correct is not None)
        parts = [EditPart(*old[2:5], old.query, _verdict(old)) for old in replaced]
        edits.append(
            Edit(EditKind.MARK, name, channel, start_s, end_s, query, _verdict(mark), parts)
        )
    return edits


def redaction(connection: Connection, span: Span, reason: str | None) -> Edit:
    name = span.recording_id
    closed = read_redactions(connection, [name]).get(name, [])
    parts = [EditPart(0, *part, text=reason) for part in remainder(span[1:3], closed)]
    return Edit(EditKind.REDACTION, name, None, span.start_s, span.end_s, value=reason, parts=parts)


def lifting(connection: Connection, span: Span) -> Edit:
    name, start_s, end_s, _ = span
    parts = [
        EditPart(0, max(start_s, closed.start_s), min(end_s, closed.end_s), text=closed.reason)
        for closed in select_redactions(connection, [name])
        if closed.end_s > start_s and closed.start_s < end_s
    ]
    return Edit(EditKind.LIFTING, name, None, start_s, end_s, parts=parts)


def within_recording(corpus: Corpus, span: Span) -> Span:
    """Return the span, less what lies after the end of its audio."""
    name = span.recording_id
    channels = corpus.tracks_of(name)
    duration_s = corpus.durations_s[name]
    if span.channel not in (None, *(channels or [1])):
        raise StddbError(f"{span}: the recording has no such time or channel")
    if not 0 <= span.start_s < duration_s:
        raise StddbError(f"{span}: the recording has no such span; it lasts {clock(duration_s)}")
    return span._replace(end_s=min(span.end_s, duration_s))


def with_channel(corpus: Corpus, span: Span) -> Span:
    """Give a span that has no channel the one with the most speech there."""
    if span.channel is not None:
        return span
    busiest = heard_place(corpus, span).tracks
    return span._replace(channel=corpus.tracks[busiest[0]][1] if len(busiest) else 1)


def _verdict(mark: Judgment) -> str | None:
    return None if mark.correct is None else str(mark.correct).lower()


def _name(name: str) -> str:
    tidy = composed(" ".join(str(name).split()))
    if not 0 < len(tidy) <= _LONGEST_NAME or "\0" in tidy:
        raise StddbError(f"a speaker's name must have from 1 to {_LONGEST_NAME} characters")
    return tidy
