"""Copies of the shards' arrays as plain files, which map into memory at no cost.

The database is the only truth. A copy is named by the checksum that the database holds for it, so
a stale one is never asked for. It is verified in full whenever the file system's stamp on it
differs from the one noted when it was last verified.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from stddb.runtime.arrays import Array
from stddb.runtime.user_cache import cache_folder
from stddb.store.bundles import Header

SNAPSHOT = "snapshot.zip"  # of a file of an archive; see archive/snapshot.py


class ArrayCache:
    """Beside the database; or, where that cannot be written, in the user's cache folder."""

    def __init__(self, database: Path) -> None:
        key = hashlib.sha256(os.fsencode(database)).hexdigest()[:16]
        self.folders = database.with_name(f"{database.name}.cache"), cache_folder() / key

    def get(self, header: Header, *, verify: bool = False) -> Array | None:
        for path in self._paths(header):
            with suppress(OSError):
                stamp = _stamp(path)
                data = _mapped(path)
                if len(data) == header.bytes and not verify and _noted_stamp(path) == stamp:
                    return header.shaped(data)
                if header.matches(data):
                    _note(path, stamp)
                    return header.shaped(data)
                del data  # Windows removes no file that is mapped
                path.unlink()
        return None

    def has(self, header: Header) -> bool:
        """Return whether it has a copy, which may yet prove damaged."""
        return any(map(os.path.exists, self._paths(header)))

    def put(self, header: Header, array: Array) -> Array:
        """Return the mapped copy; or the array itself, if there is nowhere to write one."""
        for path in self._paths(header):
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            with suppress(OSError):
                try:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with draft.open("wb") as file:
                        file.write(array.data)
                        file.flush()
                        os.fsync(file.fileno())  # or a power cut could leave a stamp and no data
                    draft.replace(path)
                finally:
                    draft.unlink(missing_ok=True)
                _note(path, _stamp(path))
                return header.shaped(_mapped(path))
        return array

    def _paths(self, header: Header) -> list[Path]:
        return [folder / f"{stem_of(header)}.bin" for folder in self.folders]


def stem_of(header: Header) -> str:
    return f"{header.crc32:08x}-{header.bytes:d}"


def _mapped(path: Path) -> Array:
    # Unlike Python's mmap, Arrow's keeps no descriptor open; a Mac allows only 256.
    with pa.memory_map(str(path)) as file:
        return np.frombuffer(file.read_buffer(), np.uint8)


def _stamp(path: Path) -> bytes:
    status = path.stat()
    return f"{status.st_ino} {status.st_mtime_ns} {status.st_ctime_ns}".encode()


def _noted_stamp(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.with_suffix(".ok").read_bytes()
    return None


def _note(path: Path, stamp: bytes) -> None:
    with suppress(OSError):
        path.with_suffix(".ok").write_bytes(stamp)
