"""Give searches the committed corpus."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Protocol, Self, TypeVar

from stddb.layers.corpus import Corpus, Shard
from stddb.store import caches, vacuum
from stddb.store.bundles import DamagedError, Header, read_headers
from stddb.store.cache import stem_of
from stddb.store.connection import Connection, transaction
from stddb.store.file import DatabaseFile, quietened
from stddb.store.judgments import read_judgments
from stddb.store.layout import Borrow, Layout
from stddb.store.passage_cache import CHECKSUM_DIGITS, PassageCache
from stddb.store.settings import read_settings
from stddb.store.shard_arrays import ShardArrays, key_of
from stddb.store.table_cache import DISCOVERED, TableCache, digest
from stddb.store.text_versions import text_groups

# The hashes notice what was changed in SQL.
_VERSION = """
    SELECT (SELECT value FROM stddb_index.settings WHERE name = 'generation')
            || ' ' || (SELECT coalesce(sum(crc32), 0) FROM stddb_index.arrays),
        (SELECT bit_xor(hash(*COLUMNS('(?i)^(recording_id|duration_s|(detected_)?language)$')))
            FROM recordings),
        (SELECT sum(hash(*COLUMNS(*))) FROM judgments)
"""

Result = TypeVar("Result")
Version = tuple[str, int | None, int | None]


class Searchable(Protocol):
    """A ``Reader``, or several files of an archive as one."""

    def corpus(self) -> Corpus: ...

    def retrying(self, read: Callable[[Corpus], Result]) -> Result: ...

    def fill_cache(self, wanted: Iterable[tuple[Shard, str]]) -> None: ...

    def by_file(self, recording_ids: Iterable[str]) -> Iterator[tuple[Borrow, dict[str, str]]]:
        """Yield each file that holds some of those, with their own ids by the ids given."""


class Reader:
    """Reads through a cursor of its own, since a SQL function runs while the caller's is busy."""

    def __init__(self, file: DatabaseFile) -> None:
        self.file = file
        self._cursor = quietened(file.connection.cursor())
        self._arrays = ShardArrays(file.path, self.borrow)
        self._lock = threading.RLock()
        self._is_checked = False
        self._cached: tuple[Version, Corpus] | None = None

    def close(self, *, keeps_arrays: bool = False) -> None:
        with self._lock:
            self._cursor.close()
            if not keeps_arrays:
                self._cached = None
                self._arrays.forget()

    def attached(self, file: DatabaseFile) -> Self:
        """Attach to the same file, opened again. Anybody may have changed it meanwhile."""
        with self._lock:
            self.file = file
            self._cursor = quietened(file.connection.cursor())
            self._is_checked = False
            return self

    def corpus(self) -> Corpus:
        with self._lock:
            is_current = self.file.read_only and self._is_checked
            self._is_checked = True
            if self._cached is None or not (is_current or self._cached[0] == self._version()):
                with transaction(self._cursor):
                    self._cached = self._refreshed(self._version())
            return self._cached[1]

    def retrying(self, read: Callable[[Corpus], Result]) -> Result:
        """Read the corpus, and again if another thread merged a shard away meanwhile."""
        while True:
            corpus = self.corpus()
            try:
                return read(corpus)
            except DamagedError:
                if self.corpus() is corpus:
                    raise

    def identity(self) -> object:
        """Return a value that two files share only if they give the same hits."""
        with self._lock:
            return self._version(), sorted(map(key_of, self._headers()))

    def tidy_cache(self) -> list[OSError]:
        """Let go of what is stale after writing. Return why any file could not be deleted."""
        with self._lock:
            if self._cached and self._cached[0][0] != self._version()[0]:
                self._cached = None
            headers = self._headers()
            self._arrays.keep_only(headers)
            files = self._cursor.execute("SELECT sha256 FROM stddb_index.files").fetchall()
            cut_sounds = vacuum.cut_sounds(self._cursor)
            for checksum in cut_sounds:
                PassageCache(self.file.path).refuse_pending(checksum)
            current = caches.Current(
                set(map(stem_of, headers)),
                {sha256[:CHECKSUM_DIGITS] for (sha256,) in files},
                self.discovered().prefix,
                cache(lambda: {digest(own.version) for own in text_groups(self._cursor)}),
                {sha256[:CHECKSUM_DIGITS] for sha256 in cut_sounds},
            )
            return caches.sweep(self.file.path, current)

    def discovered(self) -> TableCache:
        """Return the cache of discovery. Marks and pronunciations do not make it stale."""
        with self._lock:
            return self._discovered_at(self._version())

    def fill_cache(self, wanted: Iterable[tuple[Shard, str]]) -> None:
        """Put some arrays of some shards in the cache."""
        self._arrays.fill((shard.headers, name) for shard, name in wanted)

    def by_file(self, recording_ids: Iterable[str]) -> Iterator[tuple[Borrow, dict[str, str]]]:
        yield self.borrow, {name: name for name in recording_ids}

    def verify_cache(self) -> None:
        """Delete each copy that fails its checksum."""
        for header in self._headers():
            self._arrays.cache.get(header, verify=True)

    @contextmanager
    def borrow(self) -> Iterator[Connection]:
        with self._lock:
            yield self._cursor

    def _version(self) -> Version:
        return self._cursor.execute(_VERSION).fetchall()[0]

    def _headers(self) -> list[Header]:
        with self.borrow() as cursor:
            return [
                header for headers in read_headers(cursor).values() for header in headers.values()
            ]

    def _refreshed(self, version: Version) -> tuple[Version, Corpus]:
        judgments = read_judgments(self._cursor)
        if self._cached is None or self._cached[0][:2] != version[:2]:
            return version, self._read_corpus(version).judged_by(judgments)
        return version, self._cached[1].judged_by(judgments)

    def _read_corpus(self, version: Version) -> Corpus:
        settings = read_settings(self._cursor, self._arrays.fetch)
        corpus = Layout.read(self._cursor).corpus(settings, self._arrays.get, self.borrow)
        return replace(corpus, remembered=self._discovered_at(version).remembered)

    def _discovered_at(self, version: Version) -> TableCache:
        generation_and_arrays, recordings, _ = version
        corpus = generation_and_arrays.split()[1], recordings
        return TableCache(self.file.path, DISCOVERED, corpus)
