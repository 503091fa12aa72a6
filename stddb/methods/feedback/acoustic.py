"""One vector for the frames of each hit: means by word, by phone or by state (section III-A)."""

import numpy as np

from stddb.runtime.arrays import Floats, Ints, kernel

LEVELS = ("word", "phone", "state")
_STATES = 3


def acoustic_features(frames: Floats, windows: Ints, misfits: Floats, level: str) -> Floats:
    """Return shape (hits, parts x dimensions). A state is a third of its phone.

    Args:
        windows: (hits, 2), ranges of rows of ``frames``.
        misfits: (frames, phones), the cost of giving each frame to each of the term's phones.
    """
    bounds = windows.astype(float) if level == "word" else force_align(misfits, windows)
    if level == "state":
        thirds = bounds[:, :-1, None] + np.diff(bounds)[:, :, None] * np.arange(_STATES) / _STATES
        bounds = np.hstack([thirds.reshape(len(bounds), -1), bounds[:, -1:]])
    return _means(frames, bounds).reshape(len(bounds), -1)


@kernel
def force_align(misfits: Floats, windows: Ints) -> Floats:
    """Return the bounds of the phones in each window, (hits, phones + 1); even, if frames are too
    few.
    """
    phones = misfits.shape[1]
    bounds = np.empty((len(windows), phones + 1))
    for n in range(len(windows)):
        low, high = windows[n, 0], windows[n, 1]
        for phone in range(phones + 1):
            bounds[n, phone] = low + phone * (high - low) / phones
        if high - low <= phones:
            continue
        costs = np.full(phones + 1, np.inf)
        begins = np.zeros((high - low, phones), np.bool_)
        costs[0] = 0
        for t in range(low, high):
            for phone in range(phones - 1, -1, -1):
                begins[t - low, phone] = costs[phone] < costs[phone + 1]
                costs[phone + 1] = min(costs[phone], costs[phone + 1]) + misfits[t, phone]
            costs[0] = np.inf
        phone = phones - 1
        for t in range(high - 1, low, -1):
            if begins[t - low, phone]:
                bounds[n, phone] = t
                phone -= 1
    return bounds


@kernel
def _means(frames: Floats, bounds: Floats) -> Floats:
    """Return the mean frame between bounds. A frame that a bound cuts is shared out."""
    means = np.zeros((len(bounds), bounds.shape[1] - 1, frames.shape[1]), np.float32)
    for n in range(len(bounds)):
        for part in range(bounds.shape[1] - 1):
            low = bounds[n, part]
            high = bounds[n, part + 1]
            for t in range(int(low), min(int(np.ceil(high)), len(frames)) if high > low else 0):
                share = np.float32((min(high, t + 1) - max(low, t)) / (high - low))
                for dimension in range(frames.shape[1]):
                    means[n, part, dimension] += share * frames[t, dimension]
    return means
