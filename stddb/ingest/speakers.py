"""Find the speakers of recordings that are indexed already, and keep what people say of them."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.ingest.audio_files import index_files
from stddb.ingest.extraction import Extractor
from stddb.ingest.file_plan import Job
from stddb.ingest.report import Report
from stddb.ingest.speaker_plan import SpeakerCount, with_speakers
from stddb.speakers.turns import PERSON, Turn, composed, outside, shown_names
from stddb.store import turns
from stddb.store.connection import Connection, transaction
from stddb.store.recordings import read_recordings, unchanged_audio
from stddb.store.settings import read_settings

_LONGEST_NAME = 200


class Diarizing(NamedTuple):
    speakers: SpeakerCount = None
    audio_root: Path | None = None
    progress: bool = False


def diarize(
    connection: Connection, among: Collection[str] | None, how: Diarizing, extract: Extractor | None
) -> Report:
    """Hear the recordings again, for their speakers alone. Those that have them are skipped."""
    report, settings = Report(), read_settings(connection)
    known = read_recordings(connection, among)
    idle = [Job(Path(), 0, r, False, False) for r in known.values() if r.file and r.file.has_sound]
    jobs, wanted = [], with_speakers(connection, settings, idle, how.speakers, is_asked=True)
    for job in wanted:
        try:
            jobs.append(job if job.speakers == 0 else _with_audio(job, how.audio_root))
        except StddbError as error:
            report._fail(str(error))
    report.unchanged = sorted(known.keys() - {job.recording.recording_id for job in wanted})
    index_files(connection, settings, jobs, report, extract, progress=how.progress)
    with transaction(connection):
        turns.resolve_turns(connection, report.unchanged)
    return report


def _with_audio(job: Job, audio_root: Path | None) -> Job:
    path = unchanged_audio(job.recording, audio_root)
    return job._replace(path=path, size=path.stat().st_size)


def rename(connection: Connection, recording_id: str, old: str, new: str) -> None:
    """Call a speaker something else. If another has that name, the two become one."""
    new, among = _checked_name(new), [recording_id]
    present = {turn.speaker for turn in turns.read_turns(connection, among).get(recording_id, [])}
    if old not in present:
        others = f"it has {', '.join(sorted(present))}" if present else "run 'stddb diarize'"
        raise StddbError(f"{recording_id!r} has no speaker {old!r}; {others}")
    given = turns.read_given(connection, among)[recording_id]
    names = turns.read_names(connection, among)[recording_id]
    changed = {label: new for label, name in shown_names(given, names).items() if name == old}
    by_hand = [
        turn._replace(speaker=new) if turn.speaker == old else turn
        for turn in given
        if turn.source == PERSON
    ]
    with transaction(connection):
        turns.write_names(connection, {recording_id: {**names, **changed}})
        turns.write_given(connection, PERSON, {recording_id: by_hand})
        turns.resolve_turns(connection, among)


def assign(
    connection: Connection,
    recording_id: str,
    stretch: tuple[int, float, float],
    speaker: str | None,
) -> None:
    """Give a stretch of a channel to a speaker; or, with none, take back what was set there."""
    turn = Turn(*stretch, "" if speaker is None else _checked_name(speaker), PERSON)
    given = turns.read_given(connection, [recording_id])[recording_id]
    earlier = outside((t for t in given if t.source == PERSON), [turn], 0.001)
    with transaction(connection):
        by_hand = [*earlier, turn] if turn.speaker else list(earlier)
        turns.write_given(connection, PERSON, {recording_id: by_hand})
        turns.resolve_turns(connection, [recording_id])


def _checked_name(name: str) -> str:
    if not 0 < len(tidy := composed(" ".join(str(name).split()))) <= _LONGEST_NAME or "\0" in tidy:
        raise StddbError(f"a speaker's name must have from 1 to {_LONGEST_NAME} characters")
    return tidy
