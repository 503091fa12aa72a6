"""Open members as they are needed, and keep a bounded number of them for the next query."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from stddb.archive.joined import Joined, MemberFault, Part, blaming
from stddb.archive.snapshot import Snapshot
from stddb.errors import StddbError, explain
from stddb.runtime.parallel import core_count, parallel_map
from stddb.store.channels import warn_of_doubled
from stddb.store.connection import Connection
from stddb.store.file import DatabaseFile
from stddb.store.member_names import Member, full_id, stamp
from stddb.store.reader import Reader

MOST_KEPT = 24  # more than the files that the usual 20 hits can be in
_FILES_A_CORE = 16  # whose answers wait in memory together
_MOST_JOINED_ARRAYS = 20_000  # each may be mapped, and Linux allows a process 65,530 maps
_MOST_JOINED = 32

Answer = TypeVar("Answer")
Group = tuple[Member, ...]  # in the order of their names; their task is given them ``Joined``


class Call(NamedTuple):
    subject: Member | Group  # the task of one member is given its ``Reader``
    argument: Any = None
    home: int = 0  # on a cluster, this many workers on from the subject's own

    def members(self) -> Group:
        return (self.subject,) if isinstance(self.subject, Member) else self.subject


class MemberError(StddbError):
    """It names the file."""

    database = ""


class Runner(Protocol):
    def each(
        self, task: Callable[[Any, Any, Any], Answer], shared: Any, calls: Sequence[Call]
    ) -> Iterator[Answer | MemberError]:
        """Yield ``task(reader, shared, argument)`` of each call, in order."""


@dataclass
class _Kept:
    lock: threading.RLock = field(default_factory=threading.RLock)
    stamp: object = None
    reader: Reader | None = None
    is_open: bool = False
    users: int = 0

    def open(self, path: Path) -> Reader:
        if (now := stamp(path)) != self.stamp:
            self.close(keeps_arrays=True)
        if self.reader is None or not self.is_open:
            file = DatabaseFile(path, read_only=True)
            self.reader = self.reader.attached(file) if self.reader else Reader(file)
            self.stamp = now
            self.is_open = True
        return self.reader

    def close(self, *, keeps_arrays: bool) -> None:
        with self.lock:
            if self.reader and self.is_open:
                self.reader.close(keeps_arrays=keeps_arrays)
                self.reader.file.close()
            self.reader = self.reader if keeps_arrays else None
            self.is_open = False


class Members:
    """The latest files to be used are kept open, and the latest groups are kept joined.

    After ``linger_s`` without use, the files are let go so that others can write to them.
    """

    def __init__(self, most_kept: int | None = None, linger_s: float | None = None) -> None:
        self._most_kept = most_kept or MOST_KEPT
        self._linger_s = linger_s
        self._kept: dict[Path, _Kept] = {}
        self._snapshots: dict[Path, Snapshot] = {}
        self._joined: dict[object, Joined] = {}
        self._lock = threading.Lock()
        self._users = 0
        self._last_use = 0.0
        self._timer: threading.Timer | None = None

    @contextmanager
    def reading(self, path: Path) -> Iterator[Reader]:
        with self._lock:
            self._kept[path] = kept = self._kept.pop(path, None) or _Kept()
            self._users = self._users + 1
            kept.users = kept.users + 1
            oldest = list(self._kept.items())[: -self._most_kept]
            gone = [self._kept.pop(key) for key, old in oldest if not old.users]
        try:
            for old in gone:
                old.close(keeps_arrays=False)
            with kept.lock:
                yield kept.open(path)
        finally:
            with self._lock:
                self._users = self._users - 1
                kept.users = kept.users - 1
                self._last_use = time.monotonic()
                self._watch()

    def run(
        self, task: Callable[[Any, Any, Any], Answer], shared: Any, call: Call
    ) -> Answer | MemberError:
        try:
            if not isinstance(call.subject, Member):
                return self._run_joined(task, shared, call)
            with blaming(call.subject), self.reading(call.subject.path) as reader:
                return task(reader, shared, call.argument)
        except MemberFault as fault:
            if kept := self._kept.get(fault.member.path):  # DuckDB may refuse all else after it
                kept.close(keeps_arrays=False)
            return blamed(fault.member.path, fault.__cause__ or fault, fault.member.name)

    def _run_joined(
        self, task: Callable[[Any, Any, Any], Answer], shared: Any, call: Call
    ) -> Answer:
        joined = self.joined(call.members())
        try:
            answer = task(joined, shared, call.argument)
        except MemberFault as fault:
            if stamp(fault.member.path) == joined.parts[fault.member.name].snapshot.stamp:
                raise
            return self._run_joined(task, shared, call)
        if joined.has_corpus:
            self._keep_joined(joined)
        return answer

    def joined(self, group: Group, *, keeps: bool = False) -> Joined:
        """Return some members as one corpus, as they are now."""
        snapshots = {member: self._snapshot(member) for member in group}
        joined = self._joined.get(tuple(member.path for member in group))
        if joined and all(p.snapshot is snapshots.get(p.member) for p in joined.parts.values()):
            return joined
        borrows = (partial(self._borrow, m.path, own.stamp) for m, own in snapshots.items())
        joined = Joined(list(map(Part, snapshots, snapshots.values(), borrows)))
        if keeps:
            self._keep_joined(joined)
        return joined

    def _snapshot(self, member: Member) -> Snapshot:
        snapshot = self._snapshots.get(member.path)
        now = stamp(member.path)
        if snapshot is None or snapshot.stamp != now:
            if (snapshot := Snapshot.load(member.real_path(), now)) is None:
                with (
                    blaming(member),
                    self.reading(member.path) as reader,
                    reader.borrow() as connection,
                ):
                    snapshot = Snapshot.read(connection, self._kept[member.path].stamp)
                    if member.is_one_of_many:
                        snapshot.save(member.real_path())
            if member.path not in self._snapshots:
                warn_of_doubled([full_id(member.name, name) for name in snapshot.doubled])
            self._snapshots[member.path] = snapshot
        return snapshot

    @contextmanager
    def _borrow(self, path: Path, expected: object) -> Iterator[Connection]:
        with self.reading(path) as reader, reader.borrow() as connection:
            if self._kept[path].stamp != expected:
                raise StddbError("it changed while it was searched")
            yield connection

    def _keep_joined(self, joined: Joined) -> None:
        key = tuple(part.member.path for part in joined.parts.values())
        with self._lock:
            self._joined.pop(key, None)
            while self._joined and (
                len(self._joined) >= _MOST_JOINED
                or sum(j.array_count for j in (joined, *self._joined.values()))
                > _MOST_JOINED_ARRAYS
            ):
                del self._joined[next(iter(self._joined))]
            self._joined[key] = joined

    def each(
        self, task: Callable[[Any, Any, Any], Answer], shared: Any, calls: Sequence[Call]
    ) -> Iterator[Answer | MemberError]:
        """Run a file on each core; or, if there are too few for that, each file on every core."""
        if len(calls) < 2 * core_count():
            yield from (self.run(task, shared, call) for call in calls)
            return
        for start in range(0, len(calls), step := _FILES_A_CORE * core_count()):
            yield from parallel_map(lambda call: self.run(task, shared, call), calls[start:][:step])

    def keep_only(self, paths: Collection[Path]) -> None:
        with self._lock:
            unused = [path for path, kept in self._kept.items() if not kept.users]
            gone = [self._kept.pop(path) for path in unused if path not in paths]
            for path in {*self._snapshots} - {*paths}:
                del self._snapshots[path]
        for kept in gone:
            kept.close(keeps_arrays=False)

    def close(self, *, keeps_arrays: bool = False) -> None:
        for kept in list(self._kept.values()):
            kept.close(keeps_arrays=keeps_arrays)
        if not keeps_arrays:
            self._joined = {}

    def _watch(self) -> None:
        if self._linger_s is not None and self._timer is None and not self._users:
            left_s = self._last_use + self._linger_s - time.monotonic()
            self._timer = threading.Timer(left_s, self._let_go, [self._last_use])
            self._timer.daemon = True
            self._timer.start()

    def _let_go(self, last_use: float) -> None:
        with self._lock:
            self._timer, is_idle = None, not self._users and self._last_use == last_use
            if not is_idle:
                self._watch()
        if is_idle:
            self.close(keeps_arrays=True)


def blamed(path: Path, error: BaseException, database: str = "") -> MemberError:
    line = explain(error) or str(error)
    named = MemberError(line if line.startswith(str(path)) else f"{path}: {line}")
    named.database = database
    return named
