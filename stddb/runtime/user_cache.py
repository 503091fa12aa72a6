"""Keep what is slow to make in the user's cache folder. Any of it may be deleted."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from stddb.errors import StddbError
from stddb.runtime.atomic_write import replacing


def cache_folder() -> Path:
    return user_cache_path("stddb")


def cached(name: str) -> bytes | None:
    """Return a cached file's bytes.

    A file's name ends with its checksum, so a damaged one is never used.
    """
    for path in cache_folder().glob(f"{name}.*"):
        with suppress(OSError):
            if path.suffix == _checksum(data := path.read_bytes()):
                return data
    return None


def cached_or_made(name: str, make: Callable[[], bytes]) -> bytes:
    """Processes that make it at once each write it whole or not at all."""
    if (data := cached(name)) is None:
        path = cache_folder() / f"{name}{_checksum(data := make())}"
        with suppress(StddbError), replacing(path) as file:  # or it is made again next time
            file.write(data)
    return data


def _checksum(data: bytes) -> str:
    return f".{zlib.crc32(data):08x}"
