"""Decide which recordings are to be diarized, and into how many speakers."""

from collections.abc import Iterable
from typing import Literal

from stddb.errors import StddbError
from stddb.ingest.file_plan import Job
from stddb.layers.settings import Settings
from stddb.runtime.progress import log
from stddb.speakers.diarization import MOST_SPEAKERS
from stddb.store.connection import Connection
from stddb.store.turns import read_speaker_counts

SpeakerCount = int | Literal["auto"] | None  # 0 keeps none; None keeps each recording's choice
NO_HEAD = (
    "this database's model cannot tell voices apart; 'stddb reindex DB --model base' gives it one "
    "that can, or 'stddb import' takes turns from RTTM"
)


def speaker_count(given: object) -> SpeakerCount:
    text = str(given).strip().lower()
    if given is None or text == "auto":
        return None if given is None else "auto"
    if text == "none":
        return 0
    if not (text.isdecimal() and 1 <= int(text) <= MOST_SPEAKERS):
        raise StddbError(
            f"speakers must be auto, none or a number from 1 to {MOST_SPEAKERS}, not {given!r}"
        )
    return int(text)


def can_diarize(settings: Settings) -> bool:
    return settings.front_end is not None and settings.front_end.speaker_head is not None


def with_speakers(
    connection: Connection,
    settings: Settings,
    jobs: Iterable[Job],
    asked: SpeakerCount,
    *,
    is_asked: bool = False,
) -> list[Job]:
    """Return the jobs that have work to do, each with what it is to do about speakers."""
    if not (jobs := list(jobs)):
        return []
    is_asked = is_asked or asked is not None
    has_head = can_diarize(settings)
    if is_asked and asked != 0 and not has_head:
        raise StddbError(NO_HEAD)
    done = read_speaker_counts(connection)
    planned = []
    for job in jobs:
        name = job.recording.recording_id
        count = done.get(name) if asked is None else None if asked == "auto" else asked
        is_stale = job.needs_sound or (is_asked and (name not in done or done[name] != count))
        planned.append(
            job._replace(needs_turns=is_stale and (has_head or count == 0), speakers=count)
        )
    if is_asked and asked is None and any(job.speakers == 0 for job in planned):
        log.info("recordings added with '--speakers none' are left so; '--speakers auto' has them")
    return [job for job in planned if job.needs_sound or job.needs_turns]
