"""The arrays of an open database's shards, each fetched at most once and mapped from the cache."""

import logging
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from stddb.layers.indexes import derived_orders
from stddb.runtime.arrays import Array
from stddb.runtime.parallel import core_count
from stddb.runtime.progress import Progress, log
from stddb.store.bundles import DamagedError, Header, decoded, read_stored
from stddb.store.cache import ArrayCache
from stddb.store.codecs import DERIVED
from stddb.store.connection import release_memory
from stddb.store.layout import Borrow

_SMALLEST_CACHED = 4 << 20  # bytes of a shard: a small database stays one file
_WORTH_A_BAR = 100 << 20

Headers = Mapping[str, Header]  # of one shard, by name
_Key = tuple[str, str, int]


class ShardArrays:
    def __init__(self, database: Path, borrow: Borrow, *, caches_all: bool = False) -> None:
        self.cache = ArrayCache(database)
        self._borrow = borrow
        self._caches_all = caches_all
        self._arrays: dict[_Key, Array] = {}
        self._loading: dict[_Key, threading.Lock] = {}

    def get(self, headers: Headers, name: str) -> Array:
        if name not in headers:
            raise DamagedError(f"a shard has no {name}")
        if (array := self._arrays.get(key := key_of(headers[name]))) is None:
            with self._loading.setdefault(key, threading.Lock()):
                if (array := self._arrays.get(key)) is None:
                    array = self._arrays[key] = self._load(headers, headers[name])
        return array

    def has(self, header: Header) -> bool:
        return key_of(header) in self._arrays or self.cache.has(header)

    def fill(self, wanted: Iterable[tuple[Headers, str]]) -> None:
        """Put these in the cache now, on every core, and not one by one as a search meets them."""
        missing = [(headers, name) for headers, name in wanted if not self.has(headers[name])]
        if (size := sum(headers[name].bytes for headers, name in missing)) < _WORTH_A_BAR:
            return
        log.info("filling the cache of the index; later searches will be quicker")
        with (
            Progress("Filling the cache", size, shown=log.isEnabledFor(logging.INFO)) as bar,
            ThreadPoolExecutor(core_count() + 1) as pool,  # one may wait for the disk
        ):
            for array in pool.map(lambda asked: self.get(*asked), missing):
                bar.advance(array.nbytes)

    def fetch(self, header: Header) -> Array:
        with self._borrow() as connection:
            blobs = read_stored(connection, header)
            if header.bytes > _SMALLEST_CACHED:
                release_memory(connection)
        return decoded(header, blobs)

    def keep_only(self, headers: list[Header]) -> None:
        kept = set(map(key_of, headers))
        self._arrays = {key: array for key, array in self._arrays.items() if key in kept}
        self._loading = {}

    def forget(self) -> None:
        self._arrays, self._loading = {}, {}

    def _load(self, headers: Headers, header: Header) -> Array:
        is_cached = (
            self._caches_all
            or sum(array_header.bytes for array_header in headers.values()) >= _SMALLEST_CACHED
        )
        if is_cached and (array := self.cache.get(header)) is not None:
            return array
        if header.codec == DERIVED:
            orders = derived_orders(partial(self.get, headers)).astype(header.dtype, copy=False)
            array = header.verified(orders.reshape(-1).view(np.uint8))
        else:
            array = self.fetch(header)
        return self.cache.put(header, array) if is_cached else array


def key_of(header: Header) -> _Key:
    return header.bundle, header.name, header.crc32
