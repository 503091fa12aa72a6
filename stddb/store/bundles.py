"""Keep named arrays in a table of small blobs, which DuckDB reads far faster than large ones."""

import zlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import starmap
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from stddb.errors import StddbError, explain
from stddb.runtime.arrays import Array
from stddb.runtime.columns import as_numbers
from stddb.runtime.parallel import parallel_map
from stddb.store import codecs
from stddb.store.connection import Connection, insert, literal, quoted

_BLOB_BYTES = 4000  # from 4096, DuckDB moves a value out of its column's own blocks
_NUMBERS = frozenset(["|u1", "<u2", "<u4", "<u8", "<i4", "<i8", "<f4", "<f8"])


# Any other error is of the moment, such as a lack of memory or a busy connection.
_OF_DAMAGE = (
    duckdb.IOException,
    duckdb.CatalogException,
    duckdb.BinderException,
    duckdb.SerializationException,
    duckdb.InternalException,
)


class Header(NamedTuple):
    """``bytes`` and ``crc32`` are those of the array itself, whatever its codec."""

    bundle: str
    name: str
    dtype: str
    shape: list[int]
    bytes: int
    crc32: int
    codec: str = codecs.RAW  # format 1, which may be open read-only, lacks these two
    stored_bytes: int | None = None

    def matches(self, data: Array) -> bool:
        return len(data) == self.bytes and zlib.crc32(data.data) == self.crc32

    def verified(self, data: Array) -> Array:
        if not self.matches(data):
            raise DamagedError(f"{self.name} of {self.bundle} fails its checksum")
        return self.shaped(data)

    def shaped(self, data: Array) -> Array:
        """Return the array, read-only whatever its source, so that each kernel is compiled once."""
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


def write_bundle(
    connection: Connection,
    bundle: str,
    arrays: Mapping[str, Array],
    derived: Collection[str] = (),
) -> None:
    """Store some arrays. Of the ``derived`` arrays, only the headers are kept."""
    connection.execute(
        f"{_dropping(bundle)}; CREATE TABLE {_table(bundle)} "
        "(name VARCHAR, position INTEGER, data BLOB USING COMPRESSION uncompressed)"
    )

    def encoded(name: str) -> tuple[pa.Table, dict[str, object]]:
        array = arrays[name]
        little_endian = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        data = little_endian.reshape(-1).view(np.uint8)
        codec, stored = (
            (codecs.DERIVED, data[:0])
            if name in derived
            else codecs.compressed(data, array.itemsize)
        )
        described = little_endian.dtype.str, list(array.shape), len(data), zlib.crc32(data.data)
        return _cut(name, stored), Header(bundle, name, *described, codec, len(stored))._asdict()

    blobs, headers = zip(*parallel_map(encoded, arrays), strict=True)
    insert(connection, _table(bundle), pa.concat_tables(blobs))
    insert(connection, "stddb_index.arrays", pa.Table.from_pylist(list(headers)))


def drop_bundle(connection: Connection, bundle: str) -> None:
    connection.execute(_dropping(bundle))


def read_headers(connection: Connection, bundle: str | None = None) -> dict[str, dict[str, Header]]:
    """Return headers by bundle and name: all of them, or one bundle's."""
    headers: dict[str, dict[str, Header]] = {}
    columns = f"COLUMNS('^({'|'.join(Header._fields)})$')"
    chosen = f"bundle = {literal(bundle)}" if bundle else "true"
    query = f"SELECT {columns} FROM stddb_index.arrays WHERE {chosen} ORDER BY 1, 2"
    for header in starmap(Header, connection.execute(query).fetchall()):
        headers.setdefault(header.bundle, {})[header.name] = header
    return headers


def read_array(connection: Connection, header: Header) -> Array:
    return decoded(header, read_stored(connection, header))


def read_arrays(connection: Connection, headers: Sequence[Header]) -> dict[str, Array]:
    """Read some arrays of one bundle, by one query."""
    import pyarrow.compute as pc  # late, as searches do without it

    blobs = read_stored(connection, *headers)
    return {
        wanted.name: decoded(wanted, blobs.filter(pc.equal(blobs["name"], wanted.name)))
        for wanted in headers
    }


def read_stored(connection: Connection, header: Header, *others: Header) -> pa.Table:
    """Do the part of ``read_array`` that needs the connection."""
    names = ", ".join(literal(wanted.name) for wanted in (header, *others))
    query = f"FROM {_table(header.bundle)} WHERE name IN ({names})"
    try:
        return connection.sql(query).to_arrow_table()
    except (duckdb.Error, OSError) as error:
        if not isinstance(error, _OF_DAMAGE) and "Corrupt database" not in str(error):
            raise
        raise DamagedError(f"{header.bundle} cannot be read ({explain(error)})") from error


def decoded(header: Header, blobs: pa.Table) -> Array:
    if (np.diff(as_numbers(blobs["position"])) < 0).any():
        blobs = blobs.sort_by("position")
    parts = list(map(_joined, blobs["data"].chunks))
    is_copied_later = header.codec != codecs.RAW and len(parts) == 1
    data = parts[0] if is_copied_later else np.concatenate([np.zeros(0, np.uint8), *parts])
    with suppress(ValueError, OSError, TypeError):  # then the checksum fails
        data = codecs.restored(header.codec, data, header.bytes, np.dtype(header.dtype).itemsize)
    return header.verified(data)


def _dropping(bundle: str) -> str:
    headers = f"DELETE FROM stddb_index.arrays WHERE bundle = {literal(bundle)}"
    return f"DROP TABLE IF EXISTS {_table(bundle)}; {headers}"


def _table(bundle: str) -> str:
    return f"stddb_index.{quoted(bundle)}"


def _cut(name: str, data: Array) -> pa.Table:
    offsets = np.append(np.arange(0, len(data), _BLOB_BYTES, dtype=np.int64), len(data))
    count = len(offsets) - 1
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    blobs = pa.Array.from_buffers(pa.large_binary(), count, buffers)
    return pa.table({"name": pa.repeat(name, count), "position": np.arange(count), "data": blobs})


def _joined(blobs: pa.Array) -> Array:
    _, offsets, data = blobs.buffers()
    kind = np.int64 if pa.types.is_large_binary(blobs.type) else np.int32
    first, last = np.frombuffer(offsets, kind)[[blobs.offset, blobs.offset + len(blobs)]]
    return np.frombuffer(data, np.uint8)[first:last]
