"""Open members as they are needed, and keep a bounded number of them for the next query."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

import duckdb

from stddb.errors import StddbError, explain
from stddb.parallel import core_count, parallel_map
from stddb.store.file import DatabaseFile
from stddb.store.member_names import stamp
from stddb.store.reader import Reader

MOST_KEPT = 16
_FILES_A_CORE = 16  # whose answers wait in memory together

Answer = TypeVar("Answer")


class Member(NamedTuple):
    name: str
    path: Path
    number: int  # in the whole archive


Call = tuple[Member, Any]  # the second is for that member alone


class Runner(Protocol):
    def each(
        self, task: Callable[[Reader, Any, Any], Answer], shared: Any, calls: Sequence[Call]
    ) -> Iterator[Answer | StddbError]:
        """``task(reader, shared, argument)`` of each call, in order. An error names its file."""


@dataclass
class _Kept:
    lock: threading.RLock = field(default_factory=threading.RLock)
    stamp: object = None
    reader: Reader | None = None
    is_open: bool = False

    def open(self, path: Path) -> Reader:
        if (now := stamp(path)) != self.stamp:
            self.close(keeps_arrays=True)
        if self.reader is None or not self.is_open:
            file = DatabaseFile(path, read_only=True)
            self.reader = self.reader.attached(file) if self.reader else Reader(file)
            self.stamp, self.is_open = now, True
        return self.reader

    def close(self, *, keeps_arrays: bool) -> None:
        with self.lock:
            if self.reader and self.is_open:
                self.reader.close(keeps_arrays=keeps_arrays)
                self.reader.file.close()
            self.reader, self.is_open = self.reader if keeps_arrays else None, False


class Members:
    """The first files to be used are kept. A search reads all in turn, which would defeat LRU.

    After ``linger_s`` without use, the files are let go so that others can write to them.
    """

    def __init__(self, most_kept: int | None = None, linger_s: float | None = None) -> None:
        self._most_kept, self._linger_s = most_kept or MOST_KEPT, linger_s
        self._kept: dict[Path, _Kept] = {}
        self._lock, self._users, self._last_use = threading.Lock(), 0, 0.0
        self._timer: threading.Timer | None = None

    @contextmanager
    def reading(self, path: Path) -> Iterator[Reader]:
        with self._lock:
            self._users += 1
            if len(self._kept) < self._most_kept:
                self._kept.setdefault(path, _Kept())
            kept = self._kept.get(path)
        try:
            if kept is None:
                with (
                    closing(DatabaseFile(path, read_only=True)) as file,
                    closing(Reader(file)) as reader,
                ):
                    yield reader
            else:
                with kept.lock:
                    yield kept.open(path)
        finally:
            with self._lock:
                self._users, self._last_use = self._users - 1, time.monotonic()
                self._watch()

    def run(
        self, task: Callable[[Reader, Any, Any], Answer], shared: Any, call: Call
    ) -> Answer | StddbError:
        member, argument = call
        try:
            with self.reading(member.path) as reader:
                return task(reader, shared, argument)
        except (StddbError, duckdb.Error, OSError) as error:
            if kept := self._kept.get(member.path):  # DuckDB may refuse all else after a fault
                kept.close(keeps_arrays=False)
            return blamed(member.path, error)

    def each(
        self, task: Callable[[Reader, Any, Any], Answer], shared: Any, calls: Sequence[Call]
    ) -> Iterator[Answer | StddbError]:
        """A file to a core; or, if there are too few for that, each file on every core."""
        if len(calls) < 2 * core_count():
            yield from (self.run(task, shared, call) for call in calls)
            return
        for start in range(0, len(calls), step := _FILES_A_CORE * core_count()):
            yield from parallel_map(lambda call: self.run(task, shared, call), calls[start:][:step])

    def keep_only(self, paths: Collection[Path]) -> None:
        with self._lock:
            gone = [self._kept.pop(path) for path in list(self._kept) if path not in paths]
        for kept in gone:
            kept.close(keeps_arrays=False)

    def close(self, *, keeps_arrays: bool = False) -> None:
        for kept in list(self._kept.values()):
            kept.close(keeps_arrays=keeps_arrays)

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


def blamed(path: Path, error: Exception) -> StddbError:
    line = explain(error) or str(error)
    return StddbError(line if line.startswith(str(path)) else f"{path}: {line}")
