"""Find diagonal lines in the sparse similarity image (section 2.3, first pass).

Only diagonals that hold a neighbour are ever visited, so the work does not grow with the corpus.
"""

from typing import NamedTuple

import numpy as np

from stddb.methods.rails.signatures import hamming
from stddb.runtime.arrays import Floats, Ints, kernel


class Lines(NamedTuple):
    diagonals: Ints  # corpus frame less query frame, ascending
    votes: Ints  # pixels that passed the filter: the Hough transform at -45 degrees
    middles: Ints  # the query frame in the middle of the longest run of them


def filtered_lines(
    signatures: Ints,
    query: Ints,
    cells: Ints,
    *,
    most_bits: int,
    probe: int,
    filter_length: int,
    density: float,
) -> Lines:
    """Probe ``probe`` frames each way along the diagonal of every cell, then filter.

    A pixel passes when at least ``density`` of the ``filter_length`` around it are set.
    """
    needed = max(1, int(np.ceil(density * filter_length)))
    return Lines(*_filter(signatures, query, cells, most_bits, probe, filter_length, needed))


@kernel
def _filter(
    signatures: Ints, query: Ints, cells: Ints, most_bits: int, probe: int, width: int, needed: int
) -> tuple[Ints, Ints, Ints]:
    length = len(query)
    pixels = np.zeros(length, np.int64)
    set_before = np.zeros(length + 1, np.int64)
    lines = np.empty((3, min(len(cells), len(signatures) + length)), np.int64)
    count = cell = 0
    while cell < len(cells):
        base = cells[cell] // length * length
        diagonal = base // length - length
        probed = max(0, -diagonal)
        limit = min(length, len(signatures) - diagonal)
        total = 0
        low = max(probed, cells[cell] - base - probe)
        while cell < len(cells) and cells[cell] < base + length:
            row = cells[cell] - base
            pixels[max(low, probed) : max(0, row - probe)] = 0
            for i in range(max(probed, row - probe), min(limit, row + probe + 1)):
                pixels[i] = hamming(query[i], signatures[diagonal + i]) <= most_bits
                total += pixels[i]
            probed = row + probe + 1
            cell += 1
        if total < needed:
            continue
        # Only the probed part is looked at, so that a long query costs no more for each cell.
        high = min(limit, probed)
        set_before[low] = 0
        for i in range(low, high):
            set_before[i + 1] = set_before[i] + pixels[i]
        votes = run = longest = middle = 0
        for i in range(low, high):
            first = max(0, min(i - width // 2, length - width))
            around = set_before[min(first + width, high)] - set_before[max(first, low)]
            passes = pixels[i] and around >= needed
            run = run + 1 if passes else 0
            votes += run > 0
            if run > longest:
                longest = run
                middle = i - run // 2
        if votes:
            lines[0, count], lines[1, count], lines[2, count] = diagonal, votes, middle
            count += 1
    return lines[0, :count].copy(), lines[1, :count].copy(), lines[2, :count].copy()


@kernel
def hough_peaks(diagonals: Ints, votes: Ints, sigma: float) -> tuple[Ints, Floats]:
    """Return which lines are peaks once smoothed across the diagonals, and their heights.

    Smoothing and projection are both linear, so smoothing the projection equals the paper's
    smoothing of the image.
    """
    reach = int(np.ceil(3 * sigma))
    weights = np.exp(-0.5 * (np.arange(reach + 1) / sigma) ** 2)
    heights = votes.astype(np.float64)
    for n in range(len(votes)):
        for later in range(n + 1, min(len(votes), n + reach + 1)):
            apart = diagonals[later] - diagonals[n]
            if apart <= reach:
                heights[n] += weights[apart] * votes[later]
                heights[later] += weights[apart] * votes[n]
    is_peak = np.ones(len(votes), np.bool_)
    for n in range(len(votes) - 1):
        if diagonals[n + 1] - diagonals[n] == 1:
            is_peak[n if heights[n] < heights[n + 1] else n + 1] = False
    return np.flatnonzero(is_peak), heights[is_peak]
