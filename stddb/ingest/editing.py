"""Make, undo and redo people's edits, and bring up to date all that follows from them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from stddb.formats.tables.judgments import Judgment
from stddb.ingest import compaction, redacting, word_index
from stddb.ingest.audio_files import index_files
from stddb.ingest.configuration import with_kept_word
from stddb.ingest.file_plan import Job
from stddb.ingest.speaker_plan import with_speakers
from stddb.phonetics.words import split_words
from stddb.runtime.grouping import grouped
from stddb.runtime.report import Report
from stddb.store import edits, judgments, turns, unplaced
from stddb.store.connection import Connection, transaction
from stddb.store.edits import Edit, EditKind
from stddb.store.recordings import read_recordings, unchanged_audio
from stddb.store.settings import changing_index, read_settings, write_lexicon
from stddb.store.transcripts import distinct_words

_OF_SPEAKERS = EditKind.SPEAKER_NAME, EditKind.ASSIGNMENT
_BESIDE_THE_INDEX = {*_OF_SPEAKERS, EditKind.MARK, EditKind.PARAGRAPH}


def make(connection: Connection, step: Sequence[Edit], audio_root: Path | None = None) -> Report:
    """Record some edits as one step, and let them take effect."""
    return _change(connection, step, audio_root, is_undone=False)


def undo(connection: Connection, step: Sequence[Edit], audio_root: Path | None) -> Report:
    return _change(connection, step[::-1], audio_root, is_undone=True)


def _change(
    connection: Connection, step: Sequence[Edit], audio_root: Path | None, *, is_undone: bool
) -> Report:
    """Commit the step, whether it is new, undone or made again; then hear what it has opened."""
    opening = EditKind.REDACTION if is_undone else EditKind.LIFTING
    opened = read_recordings(connection, {e.recording_id for e in step if e.kind == opening})
    jobs = [
        Job(unchanged_audio(recording, audio_root), recording.file.size, recording, True)
        for recording in opened.values()
        if recording.file
    ]
    changes_index = not _BESIDE_THE_INDEX.issuperset(edit.kind for edit in step)
    with (changing_index if changes_index else transaction)(connection):
        if step and step[0].step:
            edits.set_undone(connection, step[0].step, is_undone=is_undone)
        else:
            edits.add_step(connection, step)
        take_effect(connection, step, is_undone=is_undone)
    report = Report()
    if changes_index:
        settings = read_settings(connection)
        if jobs:
            jobs = with_speakers(connection, settings, jobs, None)
            index_files(connection, settings, jobs, report, progress=True)
        compaction.compact(connection, settings)
    return report


def take_effect(connection: Connection, step: Sequence[Edit], *, is_undone: bool = False) -> None:
    """Update the tables and indexes that follow from some edits. It needs a transaction."""
    _mark(connection, [edit for edit in step if edit.kind == EditKind.MARK], is_undone=is_undone)
    if corrected := {edit.recording_id for edit in step if edit.kind == EditKind.CORRECTION}:
        word_index.index_words(connection, read_settings(connection), corrected)
    closing = EditKind.LIFTING if is_undone else EditKind.REDACTION
    for name, own in grouped((e.recording_id, e) for e in step if e.kind == closing).items():
        parts = [part for edit in own for part in edit.parts]
        when = own[0].made_at or edits.now()
        redacting.close(connection, read_settings(connection), name, parts, when)
    for edit in (edit for edit in step if edit.kind != closing):
        name = edit.recording_id
        if edit.kind in _OF_SPEAKERS:
            turns.resolve_turns(connection, [name])
        elif edit.kind == EditKind.KEPT_WORD:
            _keep_word(connection, edit, is_undone=is_undone)
        elif edit.kind in (EditKind.LIFTING, EditKind.REDACTION):
            redacting.reopen(connection, name, edit.parts)
            if unplaced.restore(connection, name):
                word_index.index_words(connection, read_settings(connection), [name])


def _mark(connection: Connection, step: Sequence[Edit], *, is_undone: bool) -> None:
    """Change ``judgments`` once for the whole step, which may be a file of thousands."""
    outcome: dict[tuple[object, ...], tuple[Judgment, bool]] = {}
    for edit in step:
        name = edit.recording_id
        replaced = [Judgment(p.label or "", name, *p[:3], p.text == "true") for p in edit.parts]
        made = Judgment(
            edit.subject or "", name, edit.channel or 1, *edit.span, edit.value == "true"
        )
        own = [made] if edit.value else []
        going, coming = (own, replaced) if is_undone else (replaced, own)
        outcome |= {mark[:-1]: (mark, False) for mark in going}
        outcome |= {mark[:-1]: (mark, True) for mark in coming}
    judgments.delete_judgments(connection, (mark for mark, stays in outcome.values() if not stays))
    judgments.write_judgments(connection, (mark for mark, stays in outcome.values() if stays))


def _keep_word(connection: Connection, edit: Edit, *, is_undone: bool) -> None:
    settings = read_settings(connection)
    lexicon = with_kept_word(settings.lexicon, edit, is_undone=is_undone)
    write_lexicon(connection, lexicon)
    written = {word for text in distinct_words(connection) for word in split_words(text)}
    if written.issuperset((edit.subject or "").split()):  # they must be spelt as queries are
        word_index.respell_words(connection, replace(settings, lexicon=lexicon))
