"""Exact distances in chosen regions of the text: the last step of section 3.1."""

from typing import NamedTuple

import numpy as np

from stddb.methods.suffix.keyword import SEPARATOR, UNREACHABLE, Keyword
from stddb.methods.suffix.tree import first_column, next_column
from stddb.runtime.arrays import Ints, copy_into, kernel


class Regions(NamedTuple):
    """Sorted, disjoint ranges of start positions, ``low <= position < high``."""

    lows: Ints
    highs: Ints


class Matches(NamedTuple):
    starts: Ints  # ascending
    distances: Ints


def confirm(text: Ints, keyword: Keyword, threshold: int, regions: Regions) -> Matches:
    """Return the matches within the threshold that start in the regions."""
    lows, highs = (np.clip(edge, 0, len(text)).astype(np.int64) for edge in regions)
    starts, distances = _scan(text, keyword, threshold, lows, highs)
    return Matches(starts[:0:-1], distances[:0:-1])


@kernel
def _scan(
    text: Ints, keyword: Keyword, threshold: int, lows: Ints, highs: Ints
) -> tuple[Ints, Ints]:
    """Right to left, so that one pass gives every start its best end.

    ``rest[i]`` is the cost of the keyword from phone ``i`` on. Below ``active`` all exceed the
    threshold, and are not computed (Ukkonen's cut-off).
    """
    length = len(keyword.deletion)
    longest = length + threshold // keyword.insertion.min()
    unsaid = np.zeros(length + 1, np.int32)
    first_active = length
    for i in range(length - 1, -1, -1):
        unsaid[i] = unsaid[i + 1] + keyword.deletion[i]
        first_active -= unsaid[i] <= threshold
    rest = unsaid.copy()
    active = first_active
    position = len(text)
    starts, distances = [0], [0]
    for region in range(len(lows) - 1, -1, -1):
        if highs[region] + longest - 1 < position:
            position = highs[region] + longest - 1
            active = first_active
            copy_into(rest, unsaid)
        while position > lows[region]:
            position -= 1
            phone = text[position]
            if phone == SEPARATOR:
                copy_into(rest, unsaid)
                active = first_active
                continue
            insertion = keyword.insertion[phone]
            cost = 0
            diagonal = 0
            distance = UNREACHABLE
            was_active = active
            active = length
            for i in range(length - 1, -1, -1):
                paired = diagonal + keyword.substitution[phone, i]
                diagonal = rest[i] if i >= was_active else UNREACHABLE
                distance = min(distance, paired + unsaid[0] - unsaid[i])
                cost = min(cost + keyword.deletion[i], diagonal + insertion, paired)
                rest[i] = cost
                if cost <= threshold:
                    active = i
                elif i < was_active:
                    break
            if distance <= threshold and position < highs[region]:
                starts.append(position)
                distances.append(distance)
    return np.array(starts), np.array(distances)


@kernel
def best_ends(
    text: Ints, keyword: Keyword, threshold: int, starts: Ints, end_penalties: Ints
) -> tuple[Ints, Ints]:
    """Return each match's last position and cost, when ending at a position costs its penalty too.

    Only ends within the threshold are tried. ``end_penalties`` may be empty.
    """
    ends = starts.copy()
    costs = np.full(len(starts), UNREACHABLE)
    column = np.empty(len(keyword.deletion) + 1, np.int32)
    for n in range(len(starts)):
        position = starts[n]
        least = first_column(keyword, text[position], column)
        while least <= threshold:
            cost = column[-1] + (end_penalties[position] if len(end_penalties) else 0)
            if column[-1] <= threshold and cost < costs[n]:
                ends[n] = position
                costs[n] = cost
            position += 1
            least = next_column(keyword, text[position], column, column)
    return ends, costs
