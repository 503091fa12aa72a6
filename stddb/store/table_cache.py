"""Keep tables in the cache, each under the version of what it was made from."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from stddb.errors import StddbError
from stddb.runtime.atomic_write import replacing
from stddb.store.cache import ArrayCache

DISCOVERED = "discovered"  # by discovery and trial searches, of a whole corpus
TOPICS = "topics"  # of the text of a group of recordings


class TableCache:
    def __init__(self, database: Path, kind: str, version: object) -> None:
        """Find the cache's files. ``version`` is anything whose text changes with their source."""
        self._folders = [folder / kind for folder in ArrayCache(database).folders]
        self.prefix = digest(version)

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
        return [folder / f"{self.prefix}-{digest(question)}.arrow" for folder in self._folders]


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:16]
