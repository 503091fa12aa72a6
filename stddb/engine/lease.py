"""Hold the database only while a request needs it, so that terminals can use it in between."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from stddb.engine.archive import ArchiveEngine
from stddb.engine.base import Engine
from stddb.engine.single_file import FileEngine
from stddb.store.cache import ArrayCache
from stddb.store.member_names import is_archive
from stddb.store.reader import Reader
from stddb.store.waiting_writer import WaitingWriter

_POLLING_S = 0.05
LINGER_S = 0.4  # a page's requests come in bursts; shorter than a command waits for the file


class Lease:
    """Readers share one engine. A writer waits for them, and later readers then share its engine.

    What searches have read stays in memory from one engine to the next.
    """

    def __init__(self, path: Path, *, read_only: bool) -> None:
        self.path = path
        self.read_only = read_only
        self._changed = threading.Condition()
        self._engine: FileEngine | None = None
        self._reader: Reader | None = None
        self._users = self._waiting_writers = 0
        self._last_use = 0.0
        self._outsider = WaitingWriter(path.resolve())
        with self.engine(writable=not (read_only or path.exists())):
            pass

    @contextmanager
    def engine(self, *, writable: bool = False) -> Iterator[Engine]:
        with self._changed:
            self._waiting_writers += writable
            try:
                while not self._may_join(writable):
                    self._changed.wait(_POLLING_S)
            finally:
                self._waiting_writers -= writable
                self._changed.notify_all()
            if self._engine and writable and self._engine.file.read_only:
                self._release()
            if self._engine is None:
                self._engine = FileEngine(self.path, read_only=not writable, reader=self._reader)
                self._reader = self._engine.reader
                threading.Thread(target=self._watch, args=(self._engine,), daemon=True).start()
            engine = self._engine
            self._users += 1
        try:
            yield engine
        finally:
            self._leave()

    @property
    def is_wanted(self) -> bool:
        """Whether a writer is waiting for the readers to finish."""
        return bool(self._waiting_writers) or self._outsider.is_asking()

    def close(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._users)
            self._release()

    def _may_join(self, writable: bool) -> bool:
        if self._engine and not self._engine.file.read_only:
            return True
        if self._outsider.is_asking():
            return False
        if self._engine is None:
            return True
        return not self._users if writable else not self._waiting_writers

    def _leave(self) -> None:
        with self._changed:
            self._users -= 1
            self._last_use = time.monotonic()
            self._changed.notify_all()
            if not self._users and self._engine and not self._engine.file.read_only:
                self._release()

    def _watch(self, engine: FileEngine) -> None:
        """Let go of a file that is only being read once it is idle, or is asked for."""
        while self._engine is engine and engine.file.read_only:
            time.sleep(_POLLING_S)
            if is_asked := self._outsider.is_asking():
                self._outsider.promise()
            with self._changed:
                is_idle = time.monotonic() >= self._last_use + LINGER_S
                if self._engine is engine and not self._users and (is_asked or is_idle):
                    self._release()

    def _release(self) -> None:
        engine = self._engine
        self._engine = None
        if engine:
            engine.close(keeps_reader=True)


class ArchiveLease:
    """An archive is only read, and lets go of its files by itself."""

    read_only = True
    is_wanted = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self._engine = ArchiveEngine(path, read_only=True, linger_s=LINGER_S)

    def engine(self, *, writable: bool = False) -> AbstractContextManager[Engine]:
        return nullcontext(self._engine)

    def close(self) -> None:
        self._engine.close()


def lease_of(path: Path, *, read_only: bool) -> Lease | ArchiveLease:
    return ArchiveLease(path) if is_archive(path) else Lease(path, read_only=read_only)


def private_folder(path: Path) -> Path:
    """Return a database's folder in the user's own cache."""
    return ArrayCache(path.resolve()).folders[-1]
