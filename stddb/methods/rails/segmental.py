"""Grow a line into a match of the whole query by segmental DTW (section 2.3, second pass)."""

import numpy as np

from stddb.methods.rails.signatures import COSINES, hamming
from stddb.runtime.arrays import Floats, Ints, kernel

WARP_PENALTY = 0.1


@kernel
def grow(
    signatures: Ints, query: Ints, anchors: Ints, bounds: Ints, deviation: int
) -> tuple[Ints, Ints, Floats]:
    """Return the best path through each anchor: its first and last corpus frame, and mean
    similarity.

    Args:
        anchors: (n, 2), a query frame and a corpus frame.
        bounds: (n, 2), the range of corpus frames that each path must stay in.
        deviation: how many frames a path may stray from its anchor's diagonal.
    """
    firsts, lasts = np.empty(len(anchors), np.int64), np.empty(len(anchors), np.int64)
    similarities = np.empty(len(anchors))
    rows = np.empty((2, 2 * deviation + 3), np.float32)
    for n in range(len(anchors)):
        i, j = anchors[n]
        low, high = bounds[n]
        back, behind = _extend(signatures[low : j + 1][::-1], query[: i + 1][::-1], rows)
        on, ahead = _extend(signatures[j:high][::1], query[i:][::1], rows)
        firsts[n] = j - back
        lasts[n] = j + on
        similarities[n] = (behind + COSINES[hamming(query[i], signatures[j])] + ahead) / len(query)
    return firsts, lasts, similarities


@kernel
def _extend(corpus: Ints, query: Ints, rows: Floats) -> tuple[int, float]:
    """Extend a path from frame 0 of both to the query's end; each query frame takes 0, 1 or 2
    corpus frames.
    """
    centre = rows.shape[1] // 2
    rows[:] = -np.inf
    rows[0, centre] = 0
    for i in range(1, len(query)):
        before = rows[(i - 1) % 2]
        row = rows[i % 2]
        reach = min(i, centre - 1)
        for shift in range(-reach, reach + 1):
            k = centre + shift
            if i + shift < len(corpus):
                warped = max(before[k - 1], before[k + 1]) - np.float32(WARP_PENALTY)
                row[k] = max(before[k], warped) + COSINES[hamming(query[i], corpus[i + shift])]
            else:
                row[k] = -np.inf
    last = rows[(len(query) - 1) % 2]
    best = np.argmax(last)
    return len(query) - 1 + int(best) - centre, last[best]
