"""Find the best path through a chain of states, anywhere within each of some windows."""

import numpy as np

from stddb.runtime.arrays import Floats, Ints, kernel

_BEGINS = 3  # as a move; the others say how many states were passed


@kernel
def align_states(scores: Floats, windows: Ints, chains: Ints, bounds: Ints, skip: float) -> Ints:
    """Return each frame's place in ``chains``; or -1, if it is on no path.

    Args:
        scores: (frames, states). A frame that is on no path scores 0.
        windows: (n, 2), ranges of frames that do not overlap.
        bounds: (n, 2), each window's range of ``chains``, which are numbers of states.
        skip: the cost of passing over a state. Two in a row cannot be, nor can the last.
    """
    path = np.full(len(scores), -1)
    for n in range(len(windows)):
        low = windows[n, 0]
        chain = chains[bounds[n, 0] : bounds[n, 1]]
        moves = np.empty((windows[n, 1] - low, len(chain)), np.int8)
        totals = np.full(len(chain), -np.inf)
        best = -np.inf
        last = -1
        for t in range(len(moves)):
            for k in range(len(chain) - 1, -1, -1):
                total = -skip * k if k < 2 else -np.inf
                moves[t, k] = _BEGINS
                for move in range(min(k, 2) + 1):
                    if totals[k - move] - skip * (move == 2) > total:
                        total = totals[k - move] - skip * (move == 2)
                        moves[t, k] = move
                totals[k] = total + scores[low + t, chain[k]]
            if totals[-1] > best:
                best = totals[-1]
                last = t
        k = len(chain) - 1
        for t in range(last, -1, -1):
            path[low + t] = bounds[n, 0] + k
            if moves[t, k] == _BEGINS:
                break
            k -= moves[t, k]
    return path


@kernel
def state_sums(frames: Floats, rows: Ints, states: Ints, count: int) -> Floats:
    """Return the sum of each state's frames, with their number as one more column."""
    sums = np.zeros((count, frames.shape[1] + 1), np.float32)
    for n in range(len(rows)):
        own = sums[states[n]]
        frame = frames[rows[n]]
        for column in range(len(frame)):
            own[column] += frame[column]
        own[-1] += 1
    return sums
