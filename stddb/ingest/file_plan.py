"""Decide, for each file, what it is called and what is left to do for it."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, filterfalse, islice
from pathlib import Path
from typing import NamedTuple

from stddb.audio.clock import Interval
from stddb.audio.files import as_text, find_files, is_audio, plain_id
from stddb.audio.unread_files import tell_of_unread, unread_sound
from stddb.errors import StddbError, first_line
from stddb.layers.shard_rows import SPHINX
from stddb.runtime.progress import log
from stddb.store.file import is_ours
from stddb.store.recordings import FileState, Recording, checksum


class Job(NamedTuple):
    path: Path
    size: int
    recording: Recording  # with no file state if the file is new or changed
    needs_sound: bool
    needs_sphinx: bool
    needs_turns: bool = False
    speakers: int | None = None  # how many it has, if that was given; 0 to keep none
    closed: Sequence[Interval] = ()  # redacted spans, which are not heard


@dataclass
class FilePlan:
    jobs: list[Job] = field(default_factory=list)
    idle_jobs: list[Job] = field(default_factory=list)  # of the files that need nothing

    @property
    def unchanged(self) -> list[Recording]:
        """As they should now be stored."""
        return [job.recording for job in self.idle_jobs]


class AudioPath(NamedTuple):
    path: Path
    plain_id: str


def file_state(path: Path) -> FileState:
    try:
        digest = checksum(path, status := path.stat())
    except OSError as error:
        raise StddbError(f"{path}: {first_line(error)}") from error
    return FileState(status.st_size, status.st_mtime_ns, digest, has_sound=False, recognisers=[])


def plan_files(
    paths: Iterable[Path | AudioPath],
    known: Mapping[str, Recording],
    fail: Callable[[str], None],
    *,
    with_sphinx: bool = False,
) -> FilePlan:
    found: dict[str, AudioPath] = {}
    for file in find_audio_paths(paths, fail):
        found.setdefault(stored_path(file.path), file)
    names, plan = _Names(known, found), FilePlan()
    for stored, file in found.items():
        try:
            recording = names.identify(file, stored)._replace(path=stored)
            state, size = _state_if_same(recording, file.path), file.path.stat().st_size
        except OSError as error:
            fail(f"{file.path}: {first_line(error)}")
        except StddbError as error:
            fail(str(error))
        else:
            needs_sound = state is None or not state.has_sound
            needs_sphinx = with_sphinx and (state is None or SPHINX not in state.recognisers)
            recording = recording._replace(file=state)
            job = Job(file.path, size, recording, needs_sound, needs_sphinx)
            (plan.jobs if needs_sound or needs_sphinx else plan.idle_jobs).append(job)
    return plan


def without_copies(jobs: list[Job], known: Mapping[str, Recording], *, skips: bool) -> list[Job]:
    """Tell of each new file that is another's exact copy; and leave it out, if that is asked."""
    sizes = Counter(r.file.size for r in known.values() if r.file)
    sizes.update(job.size for job in jobs if job.recording.recording_id not in known)
    names = {r.file.sha256: name for name, r in known.items() if r.file}
    copies: dict[Path, str] = {}
    for job in jobs:
        if (name := job.recording.recording_id) not in known and sizes[job.size] > 1:
            with suppress(StddbError):  # it is reported when the file's turn comes
                if (first := names.setdefault(file_state(job.path).sha256, name)) != name:
                    copies[job.path] = first
    outcome = "so it was left out" if skips else "so its hits count twice until one is removed"
    for path, first in islice(copies.items(), None if skips else 1):
        more = f" (there are {len(copies):,} copies)" * (len(copies) > 1 and not skips)
        log.warning("%s is a copy of %r, %s%s", path, first, outcome, more)
    return [job for job in jobs if not (skips and job.path in copies)]


def find_audio_paths(
    paths: Iterable[Path | AudioPath], fail: Callable[[str], None]
) -> Iterator[AudioPath]:
    for path in paths:
        if isinstance(path, AudioPath):
            yield path
        elif is_ours(path):
            continue
        elif path.is_dir():
            listed = list(
                find_files(path, lambda error: fail(f"{error.filename}: {error.strerror}"))
            )
            files, others = list(filter(is_audio, listed)), filterfalse(is_audio, listed)
            tell_of_unread(unread_sound(list(filterfalse(is_ours, others))))
            if not files:
                fail(f"{path}: no sound or video files in it")
            yield from (AudioPath(file, plain_id(file.relative_to(path))) for file in files)
        elif path.exists():
            yield AudioPath(path, plain_id(Path(path.name)))
        else:
            fail(f"{path}: no such file or folder")


def stored_path(path: Path) -> str:
    # Only the folder is resolved: a link's own name is the one that its owner knows.
    return os.fsencode(path.parent.resolve() / path.name).decode(errors="backslashreplace")


def _state_if_same(recording: Recording, path: Path) -> FileState | None:
    old, status = recording.file, path.stat()
    if not path.is_file():
        raise StddbError(f"{path}: not a regular file")
    return old._replace(modified_ns=status.st_mtime_ns) if old and old.describes(path) else None


class _Names:
    """Ties files to the recordings that they already are, and names the rest."""

    def __init__(self, known: Mapping[str, Recording], found: Mapping[str, AudioPath]) -> None:
        self._known = known
        self._by_path = {recording.path: recording for recording in known.values()}
        self._claimed = {r.recording_id for r in known.values() if r.path in found}
        self._wanted = {file.plain_id for file in found.values()}
        self._by_size: dict[int, list[Recording]] = {}
        for recording in known.values():
            if recording.file:
                self._by_size.setdefault(recording.file.size, []).append(recording)

    def identify(self, file: AudioPath, stored: str) -> Recording:
        recording = self._by_path.get(stored) or self._moved(file) or self._new(file)
        self._claimed.add(recording.recording_id)
        return recording

    def _moved(self, file: AudioPath) -> Recording | None:
        """The same bytes, under the same id or gone from where they were."""
        candidates = [
            recording
            for recording in self._by_size.get(file.path.stat().st_size, ())
            if recording.recording_id not in self._claimed
            and (recording.recording_id == file.plain_id or not Path(recording.path or "").exists())
        ]
        digest = file_state(file.path).sha256 if candidates and file.path.is_file() else None
        for recording in sorted(candidates, key=lambda r: r.recording_id != file.plain_id):
            if recording.file and recording.file.sha256 == digest:
                if recording.recording_id != file.plain_id:
                    log.info(
                        "%s is %r, moved, and keeps that id", file.path, recording.recording_id
                    )
                return recording
        return None

    def _new(self, file: AudioPath) -> Recording:
        holder = self._known.get(file.plain_id, Recording(file.plain_id))
        if holder.path is None and file.plain_id not in self._claimed:
            return holder  # new, or a transcript that was waiting for its audio
        taken = (self._known, self._claimed, self._wanted)
        name = next(name for name in _longer_ids(file) if not any(name in ids for ids in taken))
        log.warning("%s is added as %r, since %r is taken", file.path, name, file.plain_id)
        return Recording(name)


def _longer_ids(file: AudioPath) -> Iterator[str]:
    with_extension = file.plain_id + as_text(file.path.suffix)
    if (
        sum(path.stem == file.path.stem for path in file.path.parent.iterdir() if is_audio(path))
        > 1
    ):
        yield with_extension
    name = file.plain_id
    for folder in reversed(file.path.parent.resolve().parts[1 : -name.count("/") or None]):
        name = f"{as_text(folder)}/{name}"
        yield name
    yield from (f"{with_extension}-{number}" for number in count(2))
