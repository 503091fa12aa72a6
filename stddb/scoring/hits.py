"""Places in a corpus with scores, and the choice among those that overlap."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Array, Bools, Floats, Ints, concatenated_ranges, kernel, largest

MOST_OVERLAP = 0.25  # of the shorter of two hits; more, and they are one


class Hits(NamedTuple):
    tracks: Ints
    starts_ms: Ints
    ends_ms: Ints
    scores: Floats  # higher is better

    @classmethod
    def joined(cls, parts: Iterable["Hits"]) -> "Hits":
        none = cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.scores)

    def take(self, chosen: Array | slice) -> "Hits":
        return Hits._make(column[chosen] for column in self)

    def scored(self, scores: Floats) -> "Hits":
        return self._replace(scores=scores)

    def widened(self, margin_ms: int) -> "Hits":
        return self._replace(starts_ms=self.starts_ms - margin_ms, ends_ms=self.ends_ms + margin_ms)

    def ranking(self) -> Ints:
        return np.lexsort((self.ends_ms, self.starts_ms, self.tracks, -self.scores))

    def leaders(self) -> Ints:
        """Return, for each hit, the best unbeaten hit that it overlaps; itself if there is none."""
        by_time = np.lexsort((self.starts_ms, self.tracks))
        timed = self.take(by_time)
        leaders = np.empty(self.size, np.int64)
        leaders[by_time] = by_time[_lead(*timed[:3], timed.ranking())]
        return leaders

    def coincide(self, others: "Hits") -> Bools:
        """Pair by pair, or each with one: whether they share half of the shorter's time."""
        shared = np.minimum(self.ends_ms, others.ends_ms) - np.maximum(
            self.starts_ms, others.starts_ms
        )
        shorter = np.minimum(self.ends_ms - self.starts_ms, others.ends_ms - others.starts_ms)
        return (self.tracks == others.tracks) & (2 * shared >= shorter)

    def best_overlapping(self, others: "Hits", default: float) -> Floats:
        """Return, for each hit, the best score of those others that ``coincide`` with it."""
        others = others.take(np.isin(others.tracks, self.tracks))  # they may be a whole corpus's
        by_time = others.take(np.lexsort((others.starts_ms, others.tracks)))
        keys, wanted = (hits.tracks.astype(np.int64) << 32 for hits in (by_time, self))
        longest = (others.ends_ms - others.starts_ms).max(initial=0)
        lows = np.searchsorted(keys + by_time.starts_ms, wanted + self.starts_ms - longest)
        sizes = np.searchsorted(keys + by_time.starts_ms, wanted + self.ends_ms, "right") - lows
        owners = np.repeat(np.arange(self.size), sizes)
        theirs = by_time.take(concatenated_ranges(lows, sizes))
        is_same = self.take(owners).coincide(theirs)
        scores = np.full(self.size, -np.inf)
        np.maximum.at(scores, owners[is_same], theirs.scores[is_same])
        return np.where(scores > -np.inf, scores, default)

    def overlaps_any(self, others: "Hits") -> Bools:
        """Return whether ``best`` would merge each hit with one of those others."""
        both = Hits.joined([others.scored(np.ones(others.size)), self.scored(np.zeros(self.size))])
        return both.leaders()[others.size :] < others.size

    def top(self, count: int) -> "Hits":
        """Return the best, with all that tie with the last, overlapping or not."""
        return self.take(largest(self.scores, count))

    def best(self, count: int | None = None) -> "Hits":
        """Return them in rank order, without those that overlap a better one or have no finite
        score.
        """
        return self.take(self.best_numbers()[:count])

    def best_numbers(self) -> Ints:
        """Return which hits ``best`` gives."""
        finite = self.take(numbers := np.flatnonzero(np.isfinite(self.scores)))
        ranking = finite.ranking()
        return numbers[ranking[finite.leaders()[ranking] == ranking]]


@kernel
def _lead(tracks: Ints, starts: Ints, ends: Ints, ranking: Ints) -> Ints:
    leaders = np.full(len(tracks), -1)
    longest = 0
    for n in range(len(tracks)):
        longest = max(longest, ends[n] - starts[n])
    for n in ranking:
        if leaders[n] >= 0:
            continue
        leaders[n] = other = n
        while other and tracks[other - 1] == tracks[n] and starts[other - 1] + longest >= starts[n]:
            other -= 1
        while other < len(tracks) and tracks[other] == tracks[n] and starts[other] <= ends[n]:
            overlap = min(ends[n], ends[other]) - max(starts[n], starts[other])
            shorter = min(ends[n] - starts[n], ends[other] - starts[other])
            if leaders[other] < 0 and (overlap > MOST_OVERLAP * shorter or overlap == shorter):
                leaders[other] = n
            other += 1
    return leaders
