"""Keep what discovery and trial searches found in the cache, until the corpus changes."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from stddb.errors import StddbError
from stddb.runtime.atomic_write import replacing
from stddb.store.cache import ArrayCache


class DiscoveryCache:
    def __init__(self, database: Path, corpus: object) -> None:
        """Find the cache's file. ``corpus`` is anything whose text changes when the corpus does."""
        self._folders = [folder / "discovered" for folder in ArrayCache(database).folders]
        self.prefix = _digest(corpus)

    def get(self, question: object) -> pa.Table | None:
        for path in self._paths(question):
            with suppress(OSError, pa.ArrowException):
                return pa.ipc.open_file(pa.BufferReader(path.read_bytes())).read_all()
        return None

    def put(self, question: object, answer: pa.Table) -> None:
        for path in self._paths(question):
            with suppress(OSError, StddbError):
                with replacing(path) as file, pa.ipc.new_file(file, answer.schema) as writer:
                    writer.write_table(answer)
                return

    def remembered(self, question: object, answer: Callable[[], pa.Table]) -> pa.Table:
        found = self.get(question)
        if found is None:
            found = answer()
            self.put(question, found)
        return found

    def _paths(self, question: object) -> list[Path]:
        return [folder / f"{self.prefix}-{_digest(question)}.arrow" for folder in self._folders]


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:16]
