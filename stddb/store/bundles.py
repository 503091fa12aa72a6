"""Keep named arrays in a table of small blobs, which DuckDB reads far faster than large ones."""

import zlib
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from stddb.arrays import Array
from stddb.errors import StddbError
from stddb.store.connection import Connection, insert, quoted

_BLOB_BYTES = 4000  # from 4096, DuckDB moves a value out of its column's own blocks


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
        shape = {"dtype": little_endian.dtype.str, "shape": array.shape, "bytes": len(data)}
        headers.append({"bundle": bundle, "name": name, **shape, "crc32": zlib.crc32(data.data)})
    insert(connection, _table(bundle), pa.concat_tables(blobs))
    insert(connection, "stddb_index.arrays", pa.Table.from_pylist(headers))


def drop_bundle(connection: Connection, bundle: str) -> None:
    connection.execute(f"DROP TABLE IF EXISTS {_table(bundle)}")
    connection.execute("DELETE FROM stddb_index.arrays WHERE bundle = ?", [bundle])


def array_names(connection: Connection, bundle: str) -> list[str]:
    query = "SELECT name FROM stddb_index.arrays WHERE bundle = ? ORDER BY name"
    return [name for (name,) in connection.execute(query, [bundle]).fetchall()]


def read_array(connection: Connection, bundle: str, name: str) -> Array | None:
    headers = connection.execute(
        "SELECT dtype, shape, crc32 FROM stddb_index.arrays WHERE bundle = ? AND name = ?",
        [bundle, name],
    ).fetchall()
    if not headers:
        return None
    dtype, shape, checksum = headers[0]
    query = f"SELECT position, data FROM {_table(bundle)} WHERE name = ?"
    blobs = connection.sql(query, params=[name]).to_arrow_table()
    if (np.diff(blobs["position"].to_numpy()) < 0).any():
        blobs = blobs.sort_by("position")
    data = np.concatenate([np.zeros(0, np.uint8), *map(_joined, blobs["data"].chunks)])
    if zlib.crc32(data.data) != checksum:
        raise StddbError(f"the index is damaged: {name} of {bundle} fails its checksum")
    return data.view(dtype).reshape(shape)


def _table(bundle: str) -> str:
    return f"stddb_index.{quoted(bundle)}"


def _cut(name: str, data: Array) -> pa.Table:
    offsets = np.append(np.arange(0, len(data), _BLOB_BYTES, dtype=np.int64), len(data))
    count, buffers = len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    blobs = pa.Array.from_buffers(pa.large_binary(), count, buffers)
    return pa.table({"name": pa.repeat(name, count), "position": np.arange(count), "data": blobs})


def _joined(blobs: pa.Array) -> Array:
    _, offsets, data = blobs.cast(pa.large_binary()).buffers()
    first, last = np.frombuffer(offsets, np.int64)[[blobs.offset, blobs.offset + len(blobs)]]
    return np.frombuffer(data, np.uint8)[first:last]
