"""Random-hyperplane signatures (section 2.1) and their sorted permutations (section 3)."""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Array, Floats, Ints, kernel, popcount
from stddb.runtime.parallel import parallel_map

BITS = 64
COSINES = np.cos(np.arange(BITS + 1) * np.pi / BITS).astype(np.float32)  # equation 1
_ROWS_AT_ONCE = 1 << 15


class SignatureIndex(NamedTuple):
    signatures: Ints  # uint64, one per frame
    permutations: Ints  # (P, 8): a signature's bytes, from the one that sorts first
    orders: Ints  # (P, frames): the frames, sorted by each permuted signature

    @classmethod
    def build(cls, signatures: Ints, permutations: Ints) -> "SignatureIndex":
        def order(permutation: Ints) -> Ints:
            keys = permute_all(signatures, permutation)
            return _with_ties_in_order(keys, np.argsort(keys))  # a stable sort is far slower

        return cls(signatures, permutations, np.stack(parallel_map(order, permutations)))


def draw_hyperplanes(dimensions: int, random: np.random.Generator) -> Floats:
    """Return shape (dimensions, BITS).

    Made orthogonal in groups, they estimate angles more closely.
    """
    normals = random.standard_normal((-(-BITS // dimensions), dimensions, min(dimensions, BITS)))
    return np.hstack([np.linalg.qr(group)[0] for group in normals])[:, :BITS].astype(np.float32)


def draw_permutations(count: int, random: np.random.Generator) -> Ints:
    """Byte orders. In each eight of them, every byte takes every place once."""
    cycles = [random.permutation(8) for _ in range(-(-count // 8))]
    return np.array([np.roll(cycles[n // 8], -n) for n in range(count)])


def sign(frames: Array, hyperplanes: Floats) -> Ints:
    """Bit k of a frame's signature says on which side of hyperplane k it lies."""
    signatures = np.empty(len(frames), np.uint64)
    for start in range(0, len(frames), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        sides = frames[rows].astype(np.float32) @ hyperplanes >= 0
        signatures[rows] = np.packbits(sides, axis=1, bitorder="little").view("<u8")[:, 0]
    return signatures


def similarities(first: Ints, second: Ints) -> Floats:
    """Return the cosines that pairs of signatures imply."""
    return COSINES[np.bitwise_count(first ^ second)]


def most_differing_bits(min_similarity: float) -> int:
    return int(np.count_nonzero(min_similarity <= COSINES)) - 1


@kernel
def hamming(first: int, second: int) -> int:
    return np.int64(popcount(first ^ second))  # type: ignore[return-value]


@kernel
def permute(signature: int, permutation: Ints) -> np.uint64:
    key = np.uint64(0)
    for byte in permutation:
        key = key << np.uint64(8) | signature >> np.uint64(8 * byte) & np.uint64(255)
    return key


def permute_all(signatures: Ints, permutation: Ints) -> Ints:
    (signatures := signatures.view()).flags.writeable = False  # so that the kernel compiles once
    return _permute_all(signatures, permutation.copy())


@kernel
def _permute_all(signatures: Ints, permutation: Ints) -> Ints:
    keys = np.empty(len(signatures), np.uint64)
    for n in range(len(signatures)):
        keys[n] = permute(signatures[n], permutation)
    return keys


def _with_ties_in_order(keys: Ints, order: Ints) -> Ints:
    ordered = keys[order]
    is_tied = np.append(False, ordered[1:] == ordered[:-1])
    tied = np.flatnonzero(is_tied | np.roll(is_tied, -1))
    order[tied] = np.sort(np.cumsum(~is_tied[tied]) << 32 | order[tied]) & 0xFFFFFFFF
    return order.astype(np.int32)
