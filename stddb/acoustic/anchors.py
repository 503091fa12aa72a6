"""Long exact matches between a text's phones and the decoded ones, to align the rest between."""

import numpy as np

from stddb.runtime.arrays import Ints, concatenated_ranges, first_from, kernel

LENGTH = 8  # phones; a chance match of so many is rare, and one lies in most clearly said phrases
_MOST_REPEATS = 6  # in the text; a phrase that is everywhere says nothing of where
_MOST_DRIFT, _NEAR = 10, 300  # phones, within which an anchor needs another to agree with it


class TextIndex:
    """Every run of LENGTH phones in a text."""

    def __init__(self, phones: Ints) -> None:
        keys = _keys(phones)
        self._places = np.argsort(keys, kind="stable")
        self._keys = keys[self._places]

    def anchors(self, decoded: Ints) -> Ints:
        """Return shape (anchors, 2): where each begins in the text and in ``decoded``,
        both rising.
        """
        keys = _keys(decoded)
        lows, highs = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        counts = np.where(highs - lows <= _MOST_REPEATS, highs - lows, 0)
        pairs = np.stack(
            [
                self._places[concatenated_ranges(lows, counts)],
                np.repeat(np.arange(len(keys)), counts),
            ],
            axis=1,
        )
        pairs = pairs[np.lexsort((-pairs[:, 0], pairs[:, 1]))]
        chain = pairs[longest_rising(pairs[:, 0].copy())]
        steps = np.diff(chain, axis=0)
        agrees = (np.abs(steps[:, 0] - steps[:, 1]) <= _MOST_DRIFT) & (steps[:, 0] < _NEAR)
        return chain[np.append(agrees, False) | np.append(False, agrees)] if len(chain) else chain


def _keys(phones: Ints) -> Ints:
    """Return a key for each run of phones. A phone is a byte, so eight of them are one number."""
    if len(phones) < LENGTH:
        return np.zeros(0, np.uint64)
    runs = np.lib.stride_tricks.sliding_window_view(phones.astype(np.uint8), LENGTH)
    return runs.copy().view(np.uint64)[:, 0]


@kernel
def longest_rising(values: Ints) -> Ints:
    """Return the places of a longest strictly rising subsequence, by patience sorting."""
    tails, ends, before = np.empty_like(values), np.empty_like(values), np.empty_like(values)
    length = 0
    for n in range(len(values)):
        pile = first_from(tails, values[n], 0, length)
        tails[pile], ends[pile], before[n] = values[n], n, ends[pile - 1] if pile else -1
        length = max(length, pile + 1)
    places = np.empty(length, np.int64)
    for pile in range(length - 1, -1, -1):
        places[pile] = ends[pile] if pile == length - 1 else before[places[pile + 1]]
    return places
