"""What people do to a collection: correct, name, assign, mark, keep, redact, undo and redo."""

from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import NamedTuple

from stddb.acoustic.same_sound import Sound, align, occurs
from stddb.audio.closed_spans import merged
from stddb.engine.files import Files
from stddb.errors import StddbError
from stddb.formats.tables.judgments import Judgment
from stddb.ingest import editing, new_edits
from stddb.ingest.succession import stored_sounds
from stddb.layers.places import Span
from stddb.phonetics.speller import check_term
from stddb.phonetics.words import split_words
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, log
from stddb.runtime.report import Report
from stddb.store import edits
from stddb.store.edits import Edit, EditKind
from stddb.store.recordings import Recording, read_recordings

_CONTEXT_S = 10.0  # around a redaction, by which its sound is known in other recordings


def correct(files: Files, span: Span, text: str) -> None:
    with files.changing(span) as (connection, reader, own):
        editing.make(connection, [new_edits.correction(connection, reader, own, text)])


def rename_speaker(files: Files, recording_id: str, old: str, new: str) -> None:
    with files.changing(Span.whole(recording_id)) as (connection, _, own):
        editing.make(connection, [new_edits.speaker_name(connection, own.recording_id, old, new)])


def assign_speaker(files: Files, span: Span, speaker: str | None) -> None:
    """Give a stretch to a speaker: in every channel with speech, unless the span names one."""
    with files.changing(span) as (connection, reader, own):
        editing.make(connection, [new_edits.assignment(reader.corpus(), own, speaker)])


def mark(files: Files, judgment: Judgment) -> None:
    """Store a mark; or take it back, if its verdict is None."""
    with files.changing(Span.whole(judgment.recording_id)) as (connection, _, own):
        step = new_edits.marks(connection, [judgment._replace(recording_id=own.recording_id)])
        if not step:
            raise StddbError("that place is redacted, so it cannot be marked")
        editing.make(connection, step)


def keep_word(files: Files, spelling: str, phones: str, marks: Sequence[Judgment]) -> None:
    """Store a pronunciation, and move the marks to the word, so that typing it finds the term."""
    check_term(spelling)
    located = grouped((files.locate(mark.recording_id), mark) for mark in marks)
    for database in files.databases():
        with files.writing(database) as (connection, reader):
            said = " ".join(reader.corpus().settings.speller.parse(phones))
            kept = Edit(EditKind.KEPT_WORD, subject=" ".join(split_words(spelling)), value=said)
            own = [
                mark._replace(recording_id=own_id)
                for (home, own_id), found in located.items()
                for mark in found
                if home == database
            ]
            moved = [mark._replace(correct=None) for mark in own]  # type: ignore[arg-type]
            moved += [mark._replace(query=spelling) for mark in own]
            editing.make(connection, [kept, *new_edits.marks(connection, moved)])


def forget_word(files: Files, word: str) -> None:
    """Undo the keeping of a word, whenever that was. Its marks go back to the term's phones."""
    found = False
    for database in files.databases():
        with files.writing(database) as (connection, _):
            for kept in edits.read_edits(connection, None, EditKind.KEPT_WORD)[::-1]:
                if kept.subject == " ".join(split_words(word)):
                    editing.undo(connection, edits.read_step(connection, kept.step), None)
                    found = True
    if not found:
        raise StddbError(f"no word is kept as {word!r}: see the edits view")


def redact(files: Files, spans: Sequence[Span], reason: str | None) -> None:
    """Close some spans, and the same sound in every other recording of any of the files."""
    files.check_writable()
    places = _same_sound(files, spans)
    others = {name for found in places.values() for name, *_ in found}
    if sum(map(len, places.values())) > len(spans):
        log.info("the same sound is redacted in all of %s", a_few(sorted(others)))
    for database, own in places.items():
        with files.writing(database) as (connection, _):
            editing.make(connection, [new_edits.redaction(connection, s, reason) for s in own])


def lift(files: Files, span: Span, audio_root: Path | None) -> Report:
    """Open just that span, in a recording and its exact copies, and hear it again."""
    with files.changing(span) as (connection, _, own):
        copies = _copies(read_recordings(connection), own.recording_id)
        step = [new_edits.lifting(connection, own._replace(recording_id=name)) for name in copies]
        if not any(edit.parts for edit in step):
            raise StddbError(f"{span}: it has no redaction there: see the redactions table")
        return editing.make(connection, [edit for edit in step if edit.parts], audio_root)


def undo(
    files: Files,
    recording_id: str | None,
    audio_root: Path | None = None,
    kinds: Collection[EditKind] = (),
) -> str:
    """Take back the latest step, of one recording or of any. Return what it was."""
    database, step = latest_step(files, recording_id, kinds, is_undone=False)
    with files.writing(database) as (connection, _):
        _raise_failure(editing.undo(connection, step, audio_root))
    return _described(step)


def redo(
    files: Files,
    recording_id: str | None,
    audio_root: Path | None = None,
    kinds: Collection[EditKind] = (),
) -> str:
    """Make again the step that was undone last. Return what it was."""
    database, step = latest_step(files, recording_id, kinds, is_undone=True)
    with files.writing(database) as (connection, _):
        _raise_failure(editing.make(connection, step, audio_root))
    return _described(step)


def latest_step(
    files: Files, recording_id: str | None, kinds: Collection[EditKind], *, is_undone: bool
) -> tuple[str, list[Edit]]:
    """Return the step that is next to be undone, or redone, with its database."""
    files.check_writable()
    located = None if recording_id is None else files.locate(recording_id)
    steps = {}
    for database in [located[0]] if located else files.databases():
        with files.reading(database) as reader, reader.borrow() as connection:
            find = edits.step_to_redo if is_undone else edits.step_to_undo
            steps[database] = find(connection, located and located[1], kinds)
    found = [(database, step) for database, step in steps.items() if step]
    if not found:
        what = f"no {' or '.join(kinds) or 'edit'} to {'redo' if is_undone else 'undo'}"
        raise StddbError(f"{recording_id!r} has {what}" if located else f"there is {what}")
    return max(found, key=lambda own: own[1][0].undone_at or own[1][0].made_at or datetime.min)


def _raise_failure(report: Report) -> None:
    if report.failures:
        raise StddbError(report.failures[0])


def _described(step: Sequence[Edit]) -> str:
    first = step[0]
    where = Span(first.recording_id, *first.span) if first.end_s else first.recording_id
    about = " ".join(str(part) for part in (first.subject and repr(first.subject), where) if part)
    more = f", with {len(step) - 1:,} more" if len(step) > 1 else ""
    return f"the {first.kind.replace('_', ' ')} of {about}{more}"


class _Closing(NamedTuple):
    """A span that is to be closed, with what tells its sound."""

    database: str
    span: Span  # by its id there
    recording: Recording
    excerpt: Sound | None


def _same_sound(files: Files, spans: Sequence[Span]) -> dict[str, list[Span]]:
    """Return the spans, and every other place that has their sound, by their databases."""
    closings = [
        closing
        for name, own in grouped((span.recording_id, span) for span in spans).items()
        for closing in _closings(files, name, own)
    ]
    places = grouped((closing.database, closing.span) for closing in closings)
    for reader, (database, _) in files.each_file():
        found = places.setdefault(database, [])
        with reader.borrow() as connection:
            known = read_recordings(connection)
            sought: dict[str, list[_Closing]] = {}
            for (name, other), closing in product(known.items(), closings):
                if (database, name) == (closing.database, closing.span.recording_id):
                    continue
                if _is_copy(other, closing.recording):
                    found.append(closing.span._replace(recording_id=name))
                elif closing.excerpt:
                    sought.setdefault(name, []).append(closing)
            rest = {name: known[name] for name in sought}
            for name, sound in stored_sounds(connection, reader.corpus().settings, rest):
                for _, span, _, excerpt in sought[name]:
                    found += _found_in(excerpt or sound, span, name, sound)
    if files.failures:
        raise StddbError(f"{files.failures[0]}; it may hold the same sound, so nothing was done")
    return {database: _without_overlaps(found) for database, found in places.items() if found}


def _closings(files: Files, recording_id: str, spans: Sequence[Span]) -> Iterator[_Closing]:
    database, own_id = files.locate(recording_id)
    with files.reading(database) as reader, reader.borrow() as connection:
        corpus = reader.corpus()
        known = read_recordings(connection, [own_id])
        whole = dict(stored_sounds(connection, corpus.settings, known)).get(own_id)
    for span in (span._replace(recording_id=own_id) for span in spans):
        new_edits.within_recording(corpus, span)
        excerpt = whole and whole.within(span.start_s - _CONTEXT_S, span.end_s + _CONTEXT_S)
        yield _Closing(database, span, known[own_id], excerpt)


def _without_overlaps(spans: Sequence[Span]) -> list[Span]:
    by_name = grouped((name, (start_s, end_s)) for name, start_s, end_s, _ in spans)
    return [Span(name, *times_s) for name, own in by_name.items() for times_s in merged(own)]


def _found_in(excerpt: Sound, span: Span, name: str, sound: Sound) -> list[Span]:
    firsts = excerpt.probes()
    if not occurs(excerpt.windows(firsts[:: len(firsts) // 64 + 1]), sound).any():
        return []
    shared = align(excerpt, sound).shared_parts(span.start_s, span.end_s)
    return [Span(name, start_s, end_s) for start_s, end_s in shared]


def _copies(known: dict[str, Recording], name: str) -> list[str]:
    return [own for own, other in known.items() if own == name or _is_copy(other, known[name])]


def _is_copy(first: Recording, second: Recording) -> bool:
    return bool(first.file and second.file and first.file.sha256 == second.file.sha256)
