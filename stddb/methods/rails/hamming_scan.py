"""Subsequence DTW over signatures alone: a shortlist for the exact DTW, at a fraction of its cost.

Each query frame takes 0, 1 or 2 corpus frames, so a row of the table depends only on the row
before, and is computed a whole vector at a time.
"""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Ints, inner_kernel, kernel, popcount

BLOCK = 32  # frames, in which one match may end
WARP_BITS = 4  # what a step off the diagonal costs
_BLOCKS_AT_ONCE = 32  # so that the rows stay in the first-level cache
_FAR = 1 << 28


class BlockBests(NamedTuple):
    lasts: Ints  # the frame where each block's best match ends; of equals, the first
    bits: Ints  # that differ along its path, with its warps


def block_bests(signatures: Ints, query: Ints, bounds: Ints, stride: int = 1) -> BlockBests:
    """Return each block's best match.

    ``bounds`` is (n, 2), ranges of frames that no match leaves. Each starts a block.

    A ``stride`` of 2 reads every other frame of each range and of the query: a quarter of the work.
    """
    count = int((-((bounds[:, 0] - bounds[:, 1]) // (BLOCK * stride))).sum())
    found = BlockBests(np.empty(count, np.int64), np.empty(count, np.int32))
    _scan(signatures, query[(len(query) - 1) % stride :: stride].copy(), bounds, stride, found)
    return found


@kernel
def _scan(signatures: Ints, query: Ints, bounds: Ints, stride: int, found: BlockBests) -> None:
    reach = 2 * len(query)
    step = BLOCK * _BLOCKS_AT_ONCE
    block = 0
    rows = np.full((2, 2 + reach + step), _FAR, np.int32)  # two cells lie before the first frame
    copied = np.empty(reach + step, np.uint64)
    for n in range(len(bounds)):
        origin = bounds[n, 0]
        length = (bounds[n, 1] - bounds[n, 0] + stride - 1) // stride
        for start in range(0, length, step):
            low = max(0, start - reach)
            high = min(length, start + step)
            frames = copied[: high - low]
            for j in range(high - low):
                frames[j] = signatures[np.uint64(origin + (low + j) * stride)]
            rows[1, : 2 + len(frames)] = 0  # a match may begin anywhere
            for i in range(len(query)):
                _advance(rows[(i + 1) % 2], rows[i % 2], frames, query[i])
                rows[1, :2] = _FAR
            ends = rows[(len(query) - 1) % 2, 2 + start - low : 2 + high - low]
            for first in range(0, len(ends), BLOCK):
                in_block = ends[first : first + BLOCK]
                least = _FAR * BLOCK
                for k in range(len(in_block)):
                    least = min(least, in_block[k] * BLOCK + k)
                found.lasts[block] = origin + (start + first + least % BLOCK) * stride
                found.bits[block] = least // BLOCK
                block = block + 1


@inner_kernel
def _advance(before: Ints, now: Ints, frames: Ints, signature: int) -> None:
    skipped = before
    diagonal = before[1:]
    same = before[2:]
    cells = now[2:]
    for j in range(len(frames)):
        warped = np.int32(min(skipped[j], same[j]) + np.int32(WARP_BITS))
        cells[j] = min(diagonal[j], warped) + np.int32(popcount(frames[j] ^ signature))
