"""Cut a long sound into overlapping windows, for a network that attends to all of its input."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Floats

_LEEWAY = 0.2  # of a window's length, by which a seam may move to a pause
_PAUSE_FRAMES = 5


class FrameWindow(NamedTuple):
    """In frames. The network hears from ``start`` to ``end``, and ``kept`` of that is used."""

    start: int
    end: int
    kept: slice


def overlapping_windows(powers: Floats, longest: int, context: int) -> list[FrameWindow]:
    """Windows of about ``longest`` frames at most, besides their context.

    Each seam lies at the quietest place near it, so that no phone is heard twice or lost.
    """
    frames = len(powers)
    count = max(1, -(-(frames - context) // longest))
    smooth = np.convolve(powers, np.ones(_PAUSE_FRAMES), "same")
    reach = int(_LEEWAY * frames / count)
    seams = [0]
    for n in range(1, count):
        earliest = n * frames // count - reach
        seams.append(earliest + int(np.argmin(smooth[earliest : earliest + 2 * reach + 1])))
    windows = []
    for first, last in pairwise([*seams, frames]):
        start = max(0, first - context)
        end = min(frames, last + context)
        windows.append(FrameWindow(start, end, slice(first - start, last - start)))
    return windows
