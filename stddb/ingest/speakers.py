"""Find the speakers of recordings that are indexed already."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.ingest.audio_files import index_files
from stddb.ingest.extraction import Extractor
from stddb.ingest.file_plan import Job
from stddb.ingest.speaker_plan import SpeakerCount, with_speakers
from stddb.runtime.report import Report
from stddb.store import turns, vacuum
from stddb.store.connection import Connection, transaction
from stddb.store.recordings import read_recordings, unchanged_audio
from stddb.store.settings import read_settings


class Diarizing(NamedTuple):
    speakers: SpeakerCount = None
    audio_root: Path | None = None
    progress: bool = False


def diarize(
    connection: Connection, among: Collection[str] | None, how: Diarizing, extract: Extractor | None
) -> Report:
    """Hear the recordings again, for their speakers alone. Those that have them are skipped."""
    report = Report()
    settings = read_settings(connection)
    known = read_recordings(connection, among)
    idle = [Job(Path(), 0, r, False) for r in known.values() if r.file and r.file.has_sound]
    jobs = []
    wanted = with_speakers(connection, settings, idle, how.speakers, is_asked=True)
    for job in wanted:
        try:
            jobs.append(job if job.speakers == 0 else _with_audio(job, how.audio_root))
        except StddbError as error:
            report._fail(str(error))
    report.unchanged = sorted(known.keys() - {job.recording.recording_id for job in wanted})
    index_files(connection, settings, jobs, report, extract, progress=how.progress)
    with transaction(connection):
        turns.resolve_turns(connection, report.unchanged)
        if how.speakers == 0 and jobs:
            vacuum.owe_purging(connection)
    return report


def _with_audio(job: Job, audio_root: Path | None) -> Job:
    path = unchanged_audio(job.recording, audio_root)
    return job._replace(path=path, size=path.stat().st_size)
