"""Keep named arrays in a table of small blobs, which DuckDB reads far faster than large ones."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from stddb.arrays import Array
from stddb.columns import as_integers
from stddb.errors import StddbError, first_line
from stddb.store.connection import Connection, insert, literal, quoted

_BLOB_BYTES = 4000  # from 4096, DuckDB moves a value out of its column's own blocks
_NUMBERS = frozenset(["|u1", "<u2", "<u4", "<u8", "<i4", "<i8", "<f4", "<f8"])


class Header(NamedTuple):
    bundle: str
    name: str
    dtype: str
    shape: list[int]
    bytes: int
    crc32: int

    def matches(self, data: Array) -> bool:
        return len(data) == self.bytes and zlib.crc32(data.data) == self.crc32

    def shaped(self, data: Array) -> Array:
        """Read-only whatever its source, so that each kernel is compiled once."""
        if self.dtype not in _NUMBERS or (
            np.prod(self.shape) * np.dtype(self.dtype).itemsize != len(data)
        ):
            raise DamagedError(f"{self.name} of {self.bundle} is wrongly described")
        array = data.view(self.dtype).reshape(self.shape)
        array.flags.writeable = False
        return array


class DamagedError(StddbError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"the index is damaged: {self.cause}; run 'stddb reindex' to mend it"


def write_bundle(connection: Connection, bundle: str, arrays: Mapping[str, Array]) -> None:
    drop_bundle(connection, bundle)
    connection.execute(
        f"CREATE TABLE {_table(bundle)} "
        "(name VARCHAR, position INTEGER, data BLOB USING COMPRESSION uncompressed)"
    )
    blobs, headers = [], []
    for name, array in arrays.items():
        little_endian = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        data = little_endian.reshape(-1).view(np.uint8)
        blobs.append(_cut(name, data))
        described = little_endian.dtype.str, list(array.shape), len(data), zlib.crc32(data.data)
        headers.append(Header(bundle, name, *described)._asdict())
    insert(connection, _table(bundle), pa.concat_tables(blobs))
    insert(connection, "stddb_index.arrays", pa.Table.from_pylist(headers))


def drop_bundle(connection: Connection, bundle: str) -> None:
    connection.execute(f"DROP TABLE IF EXISTS {_table(bundle)}")
    connection.execute("DELETE FROM stddb_index.arrays WHERE bundle = ?", [bundle])


def read_headers(connection: Connection) -> dict[str, dict[str, Header]]:
    """By bundle and name."""
    headers: dict[str, dict[str, Header]] = {}
    query = f"SELECT {', '.join(Header._fields)} FROM stddb_index.arrays ORDER BY 1, 2"
    for header in map(Header._make, connection.execute(query).fetchall()):
        headers.setdefault(header.bundle, {})[header.name] = header
    return headers


def read_array(connection: Connection, header: Header) -> Array:
    query = (
        f"SELECT position, data FROM {_table(header.bundle)} WHERE name = {literal(header.name)}"
    )
    try:
        blobs = connection.sql(query).to_arrow_table()
    except (duckdb.OutOfMemoryException, duckdb.InterruptException, duckdb.ConnectionException):
        raise
    except duckdb.Error as error:
        raise DamagedError(f"{header.bundle} cannot be read ({first_line(error)})") from error
    if (np.diff(as_integers(blobs["position"])) < 0).any():
        blobs = blobs.sort_by("position")
    data = np.concatenate([np.zeros(0, np.uint8), *map(_joined, blobs["data"].chunks)])
    if not header.matches(data):
        raise DamagedError(f"{header.name} of {header.bundle} fails its checksum")
    return header.shaped(data)


def _table(bundle: str) -> str:
    return f"stddb_index.{quoted(bundle)}"


def _cut(name: str, data: Array) -> pa.Table:
    offsets = np.append(np.arange(0, len(data), _BLOB_BYTES, dtype=np.int64), len(data))
    count, buffers = len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    blobs = pa.Array.from_buffers(pa.large_binary(), count, buffers)
    return pa.table({"name": pa.repeat(name, count), "position": np.arange(count), "data": blobs})


def _joined(blobs: pa.Array) -> Array:
    _, offsets, data = blobs.buffers()
    kind = np.int64 if pa.types.is_large_binary(blobs.type) else np.int32
    first, last = np.frombuffer(offsets, kind)[[blobs.offset, blobs.offset + len(blobs)]]
    return np.frombuffer(data, np.uint8)[first:last]
