"""Scalar quantisation of frames to a few bits a dimension, with rows that can be read alone.

A row's codes lie end to end from its lowest bit up, and each row starts on a byte.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Ints, kernel


class Codebook(NamedTuple):
    """With ``has_floor``, a row's first byte is its least value, and levels count up from that."""

    levels: tuple[int, ...]  # ascending, and a power of two of them; signed unless it has a floor
    has_floor: bool

    @property
    def bits(self) -> int:
        return len(self.levels).bit_length() - 1

    def pack(self, frames: Ints) -> Ints:
        """Pack from uint8 (frames, width) to uint8 (frames, bytes)."""
        values = np.arange(256, dtype=np.uint8).view(np.uint8 if self.has_floor else np.int8)
        nearest = np.abs(values[:, None] - (levels := np.array(self.levels))).argmin(axis=1)
        size = self.has_floor + -(-frames.shape[1] * self.bits // 8)
        codes = np.zeros((len(frames), size), np.uint8)
        _pack(frames, nearest, levels, self.bits, self.has_floor, codes)
        return codes

    def unpack(self, codes: Ints, moves: Ints, frames: Ints) -> None:
        """Unpack rows into ``frames``.

        Each move is a first row of ``codes``, a first row of ``frames``, and a count.
        """
        codes = codes.view()
        codes.flags.writeable = False  # as when it is mapped, so that the kernel compiles once
        _unpack(codes, _pairs(self.levels), self.bits, self.has_floor, moves, frames)


@cache
def _pairs(levels: tuple[int, ...]) -> Ints:
    """Return the two bytes that each two codes stand for, so that one look does for both."""
    values = np.array(levels).astype(np.uint8).astype(np.uint16)
    return (values[None, :] | values[:, None] << 8).ravel()


@kernel
def _pack(
    frames: Ints, nearest: Ints, levels: Ints, bits: int, has_floor: bool, codes: Ints
) -> None:
    for row in range(len(frames)):
        waiting = held = written = floor = 0
        if has_floor:
            codes[row, 0] = floor = int(frames[row].min())
            written = 1
        for value in frames[row]:
            code = nearest[value - floor]
            waiting |= (code - (floor + levels[code] > 255)) << held
            held += bits
            if held >= 8:
                codes[row, written] = waiting & 255
                waiting = waiting >> 8
                held = held - 8
                written = written + 1
        if held:
            codes[row, written] = waiting


@kernel
def _unpack(
    codes: Ints, pairs: Ints, bits: int, has_floor: bool, moves: Ints, frames: Ints
) -> None:
    # Unsigned throughout, or each index would be tested for being negative.
    one = np.uint64(1)
    byte = np.uint64(8)
    step = np.uint64(2 * bits)
    width = np.uint64(frames.shape[1])
    size = np.uint64(codes.shape[1])
    mask = (one << step) - one
    source = codes.ravel()
    target = frames.ravel()
    for n in range(len(moves)):
        for row in range(moves[n, 2]):
            read = np.uint64(moves[n, 0] + row) * size
            written = np.uint64(moves[n, 1] + row) * width
            last = read + size - one
            waiting = np.uint64(0)
            held = np.uint64(0)
            floors = np.uint16(257 * source[read] if has_floor else 0)
            read += np.uint64(has_floor)
            for _ in range(width >> one):
                while held < step:
                    waiting |= np.uint64(source[read]) << held
                    read = read + one
                    held = held + byte
                pair = pairs[waiting & mask] + floors
                target[written], target[written + one] = pair & 255, pair >> 8
                waiting = waiting >> step
                held = held - step
                written = written + one + one
            if width & one:
                waiting |= np.uint64(source[last] if read == last else 0) << held
                target[written] = (pairs[waiting & mask] + floors) & 255
