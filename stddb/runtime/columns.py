"""Arrow columns made straight from buffers.

``pyarrow.array`` and ``to_numpy`` import pandas, which takes longer than a whole search.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from stddb.runtime.arrays import Array


def number_column(values: Array) -> pa.Array:
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    buffers = [None, pa.py_buffer(np.ascontiguousarray(data))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def text_column(texts: Sequence[str | None]) -> pa.Array:
    encoded = [(text or "").encode(errors="backslashreplace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    is_valid = np.array([text is not None for text in texts], bool)
    buffers = np.packbits(is_valid, bitorder="little"), offsets, b"".join(encoded)
    return pa.Array.from_buffers(pa.string(), len(texts), list(map(pa.py_buffer, buffers)))


def as_numbers(column: pa.ChunkedArray) -> Array:
    """Return a column with no nulls as an array."""
    parts = (np.from_dlpack(chunk) for chunk in column.chunks if len(chunk))
    return np.concatenate([np.zeros(0, np.int64), *parts])
