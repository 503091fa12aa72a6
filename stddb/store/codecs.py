"""How an array's bytes are kept in the file. The names are part of the stored format."""

import numpy as np
import pyarrow as pa

from stddb.runtime.arrays import Array

RAW = "raw"
ZSTD = "zstd"  # of the first bytes of all the numbers, then their second bytes, and so on
DERIVED = "derived"  # not kept at all
_LEAST_SAVING = 0.08  # that is worth the time of decompressing
_TRIAL_BYTES = 1 << 18


def compressed(data: Array, number_bytes: int) -> tuple[str, Array]:
    """Return the codec that suits some bytes, and what to store."""

    def squeezed(part: Array) -> Array:
        planes = np.ascontiguousarray(part.reshape(-1, number_bytes).T)
        return np.frombuffer(pa.compress(planes.reshape(-1), ZSTD), np.uint8)

    trial = data[:_TRIAL_BYTES]
    if len(squeezed(trial)) > (1 - _LEAST_SAVING) * len(trial):
        return RAW, data
    return ZSTD, squeezed(data)


def restored(codec: str, stored: Array, size: int, number_bytes: int) -> Array:
    """Decompress an array. Raises ValueError or OSError if it is damaged."""
    if codec == RAW:
        return stored
    planes = np.frombuffer(pa.decompress(stored, size, ZSTD), np.uint8).reshape(number_bytes, -1)
    return planes[0] if number_bytes == 1 else np.stack(list(planes), axis=1).reshape(-1)
