"""Where the moments of a recording lie in another version of its sound."""

from typing import NamedTuple

import numpy as np

from stddb.audio.clock import Interval
from stddb.audio.closed_spans import remainder
from stddb.runtime.arrays import Bools, Floats

_ENOUGH_S = 1.0  # of a long span, for it to be placed


class TimeMap(NamedTuple):
    """Pairs of times, between which it runs evenly. Both columns rise."""

    old_s: Floats
    new_s: Floats
    is_shared: Bools  # whether both versions have the sound between each pair and the next

    @classmethod
    def nowhere(cls, old_s: float, new_s: float) -> "TimeMap":
        """Return the map between two sounds of those lengths that share nothing."""
        return cls(np.array([0.0, old_s]), np.array([0.0, new_s]), np.zeros(1, bool))

    @classmethod
    def unchanged(cls, duration_s: float) -> "TimeMap":
        ends = np.array([0.0, duration_s])
        return cls(ends, ends, np.ones(1, bool))

    def inverse(self) -> "TimeMap":
        return TimeMap(self.new_s, self.old_s, self.is_shared)

    def at(self, times_s: Floats) -> Floats:
        """Return the new times, to the millisecond. Their order is kept."""
        return np.interp(times_s, self.old_s, self.new_s).round(3)

    def gaps(self) -> list[Interval]:
        """Return the spans of the old version that the new one lacks. Some take no time."""
        times_s = self.old_s.tolist()
        return [(times_s[n], times_s[n + 1]) for n in np.flatnonzero(~self.is_shared)]

    def around(self, start_s: float, end_s: float) -> Interval:
        """Return the shortest new span that surely holds whatever is left of an old one."""
        new_start_s, new_end_s = self.at(np.array([start_s, end_s])).tolist()
        for (low, high), new in zip(self.gaps(), self.inverse().gaps(), strict=True):
            if low <= start_s < high:
                new_start_s = round(new[0], 3)
            if low < end_s <= high:
                new_end_s = round(new[1], 3)
        return new_start_s, new_end_s

    def shared_parts(self, start_s: float, end_s: float) -> list[Interval]:
        """Return the new spans that have parts of an old one."""
        times_s = self.at(np.array(remainder((start_s, end_s), self.gaps())).reshape(-1, 2))
        return [(low, high) for low, high in times_s.tolist() if low < high]

    def shared_s(self, starts_s: Floats, ends_s: Floats) -> Floats:
        """Return how much of each span the new version has."""
        totals = np.append(0, np.cumsum(np.diff(self.old_s) * self.is_shared))
        return np.interp(ends_s, self.old_s, totals) - np.interp(starts_s, self.old_s, totals)

    def places(self, starts_s: Floats, ends_s: Floats) -> Bools:
        """Return whether the new version has half of each span, or a second of it."""
        starts_s, ends_s = starts_s - 0.001, ends_s + 0.001  # a span may take no time
        return self.shared_s(starts_s, ends_s) >= np.minimum((ends_s - starts_s) / 2, _ENOUGH_S)
