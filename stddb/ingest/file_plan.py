"""Decide, for each file, what it is called and what is left to do for it."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, filterfalse
from pathlib import Path
from typing import NamedTuple

from stddb.audio.files import AudioPath, as_text, find_files, is_audio, plain_id
from stddb.audio.unread_files import tell_of_unread, unread_sound
from stddb.errors import StddbError, first_line
from stddb.runtime.progress import log
from stddb.store.file import is_ours
from stddb.store.recordings import FileState, Recording, checksum


class Job(NamedTuple):
    path: Path
    size: int
    recording: Recording  # with no file state if the file is new or changed
    needs_sound: bool
    needs_turns: bool = False
    speakers: int | None = None  # how many it has, if that was given; 0 to keep none
    taken_id: str | None = None  # that a new file would have had, if no other had it


@dataclass
class FilePlan:
    jobs: list[Job] = field(default_factory=list)
    idle_jobs: list[Job] = field(default_factory=list)  # of the files that need nothing

    @property
    def unchanged(self) -> list[Recording]:
        """The recordings that need nothing, as they should now be stored."""
        return [job.recording for job in self.idle_jobs]


def file_state(path: Path) -> FileState:
    try:
        digest = checksum(path, status := path.stat())
    except OSError as error:
        raise StddbError(f"{path}: {first_line(error)}") from error
    return FileState(status.st_size, status.st_mtime_ns, digest, has_sound=False)


def plan_files(
    paths: Iterable[Path | AudioPath], known: Mapping[str, Recording], fail: Callable[[str], None]
) -> FilePlan:
    found: dict[str, AudioPath] = {}
    for file in find_audio_paths(paths, fail):
        found.setdefault(stored_path(file.path), file)
    names = _Names(known, found)
    plan = FilePlan()
    for stored, file in found.items():
        try:
            recording = names.identify(file, stored)._replace(path=stored)
            state = _state_if_same(recording, file.path)
            size = file.path.stat().st_size
        except OSError as error:
            fail(f"{file.path}: {first_line(error)}")
        except StddbError as error:
            fail(str(error))
        else:
            needs_sound = state is None or not state.has_sound
            job = Job(file.path, size, recording._replace(file=state), needs_sound)
            if recording.recording_id not in known and recording.recording_id != file.plain_id:
                job = job._replace(taken_id=file.plain_id)
            (plan.jobs if needs_sound else plan.idle_jobs).append(job)
    return plan


def without_copies(jobs: list[Job], known: Mapping[str, Recording]) -> list[Job]:
    """Leave out each new file that is another's exact copy, whose hits would count twice."""
    sizes = Counter(r.file.size for r in known.values() if r.file)
    sizes.update(job.size for job in jobs if job.recording.recording_id not in known)
    names = {r.file.sha256: name for name, r in known.items() if r.file}
    kept = []
    for job in jobs:
        first = name = job.recording.recording_id
        if name not in known and sizes[job.size] > 1:
            first = names.setdefault(checksum_of(job.path) or name, name)
        if first == name:
            kept.append(job)
        else:
            log.warning("%s is a copy of %r, so it was left out", job.path, first)
    return kept


def without_removed(files: Iterable[AudioPath], removed: Sequence[Recording]) -> list[AudioPath]:
    """Leave out the files that a person removed, unless they name one. It gets its old id."""
    by_path = {recording.path: recording.recording_id for recording in removed}
    by_checksum = {r.file.sha256: r.recording_id for r in removed if r.file}
    sizes = {r.file.size for r in removed if r.file}
    kept = []
    for file in files:
        name = by_path.get(stored_path(file.path)) if removed else None
        if name is None and size_of(file.path) in sizes:
            name = by_checksum.get(checksum_of(file.path) or "")
        if name is None:
            kept.append(file)
        elif file.is_named:
            log.info("%s was removed earlier, and is added again as %r", file.path, name)
            kept.append(file._replace(plain_id=name))
        else:
            log.warning(
                "%s was removed, so it was left out; add that file alone to have it", file[0]
            )
    return kept


def checksum_of(path: Path) -> str | None:
    """Return None for a file that cannot be read, which is reported when its turn comes."""
    with suppress(StddbError):
        return file_state(path).sha256 if path.is_file() else None
    return None


def size_of(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_size
    return None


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
            files = list(filter(is_audio, listed))
            others = filterfalse(is_audio, listed)
            tell_of_unread(unread_sound(list(filterfalse(is_ours, others))))
            if not files:
                fail(f"{path}: no sound or video files in it")
            yield from (AudioPath(file, plain_id(file.relative_to(path)), False) for file in files)
        elif path.exists():
            yield AudioPath(path, plain_id(Path(path.name)))
        else:
            fail(f"{path}: no such file or folder")


def stored_path(path: Path) -> str:
    # Only the folder is resolved: a link's own name is the one that its owner knows.
    return os.fsencode(path.parent.resolve() / path.name).decode(errors="backslashreplace")


def _state_if_same(recording: Recording, path: Path) -> FileState | None:
    old = recording.file
    status = path.stat()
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
        """Return a recording with the same bytes, and the same id or gone from its place."""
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
