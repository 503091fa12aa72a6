"""Notice a WAV file whose header understates its length, as after a recorder has crashed."""

import os
import struct
from typing import BinaryIO

_CHUNK = struct.Struct("<4sI")
_MOST_CHUNKS = 100
_LEAST_SURPLUS = 4096  # bytes; less may be padding or a stray tag


def runs_past_its_header(file: BinaryIO) -> bool:
    """Whether what follows the samples is no chunk, and so must be more samples."""
    end, position, previous = file.seek(0, os.SEEK_END), 12, b""
    for _ in range(_MOST_CHUNKS):
        if position + _LEAST_SURPLUS > end:
            break
        file.seek(position)
        name, size = _CHUNK.unpack(file.read(_CHUNK.size))
        if previous == b"data":
            is_chunk = name.isascii() and name.decode().isprintable() and size <= end - position
            return not (is_chunk or name.startswith(b"ID3"))
        position, previous = position + _CHUNK.size + size + size % 2, name
    return False
