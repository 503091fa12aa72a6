"""OR, AND, NOT and NEAR, over places that each have a probability. Places count as independent."""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Floats, Ints, concatenated_ranges, sums_by
from stddb.scoring.hits import Hits

MOST_PAIRS = 20_000_000
_RECORDING_SHIFT = 32


class Fulfilments(NamedTuple):
    """Where a condition holds. A place's score is the chance that all of the condition does."""

    places: Hits
    parts: Ints  # (places, 2): the first and the last of the leaves' hits that make it up
    holds: Floats  # (recordings,): the chance that it holds anywhere in each

    @classmethod
    def of_leaf(cls, places: Hits, numbers: Ints, recordings: Ints) -> "Fulfilments":
        """Return the places of one term. ``recordings`` has the recording of each track."""
        return cls(places, np.stack([numbers, numbers], axis=1), _anywhere(places, recordings))


def either(a: Fulfilments, b: Fulfilments) -> Fulfilments:
    return _merged(a, b, 1 - (1 - a.holds) * (1 - b.holds), are_alternatives=True)


def both(a: Fulfilments, b: Fulfilments, recordings: Ints) -> Fulfilments:
    sides = (_given(a, b.holds, recordings), _given(b, a.holds, recordings))
    return _merged(*sides, a.holds * b.holds, are_alternatives=False)


def without(a: Fulfilments, b: Fulfilments, recordings: Ints) -> Fulfilments:
    return _given(a, 1 - b.holds, recordings)


def near(a: Fulfilments, b: Fulfilments, recordings: Ints, reach_ms: int) -> Fulfilments:
    """Pair the places that are apart by no more than that, in any channels of one recording.

    Raises OverflowError if there are too many pairs.
    """
    keys_a, keys_b = (recordings[m.places.tracks] << _RECORDING_SHIFT for m in (a, b))
    order = np.argsort(keys_b + b.places.starts_ms, kind="stable")
    starts = (keys_b + b.places.starts_ms)[order]
    longest = (b.places.ends_ms - b.places.starts_ms).max(initial=0)
    lows = np.searchsorted(starts, keys_a + (a.places.starts_ms - reach_ms - longest).clip(0))
    sizes = np.searchsorted(starts, keys_a + a.places.ends_ms + reach_ms, "right") - lows
    if sizes.sum() > MOST_PAIRS:
        raise OverflowError
    left = np.arange(a.places.size).repeat(sizes)
    right = order[concatenated_ranges(lows, sizes)]
    one = a.places.take(left)
    other = b.places.take(right)
    kept = (one.starts_ms - other.ends_ms <= reach_ms) & ~one.coincide(
        other
    )  # one sound is not two words
    left = left[kept]
    right = right[kept]
    one = one.take(kept)
    other = other.take(kept)
    is_first = one.starts_ms <= other.starts_ms
    parts = np.where(
        is_first[:, None],
        np.stack([a.parts[left, 0], b.parts[right, 1]], axis=1),
        np.stack([b.parts[right, 0], a.parts[left, 1]], axis=1),
    )
    times = np.minimum(one.starts_ms, other.starts_ms), np.maximum(one.ends_ms, other.ends_ms)
    pairs = Hits(np.where(is_first, one.tracks, other.tracks), *times, one.scores * other.scores)
    ranking = pairs.ranking()
    distinct = ranking[np.unique(np.stack(pairs[:3])[:, ranking], axis=1, return_index=True)[1]]
    has_partner = 1 - np.exp(sums_by(left, _log_of_none(other.scores), a.places.size))
    holds = _anywhere(a.places.scored(a.places.scores * has_partner), recordings)
    return Fulfilments(pairs.take(distinct), parts[distinct], holds)


def _given(a: Fulfilments, chances: Floats, recordings: Ints) -> Fulfilments:
    scores = a.places.scores * chances[recordings[a.places.tracks]]
    return Fulfilments(a.places.scored(scores), a.parts, a.holds * chances)


def _merged(
    a: Fulfilments, b: Fulfilments, holds: Floats, *, are_alternatives: bool
) -> Fulfilments:
    """Merge two sides' places. Where the two sides have one place, the likelier stands for both."""
    twins = a.places.best_overlapping(b.places, -1), b.places.best_overlapping(a.places, -1)
    places = Hits.joined([a.places, b.places])
    rivals = np.concatenate(twins).clip(0)
    kept = np.append(a.places.scores >= twins[0], b.places.scores > twins[1])
    scores = 1 - (1 - places.scores) * (1 - rivals * are_alternatives)
    return Fulfilments(places.scored(scores).take(kept), np.vstack([a.parts, b.parts])[kept], holds)


def _anywhere(places: Hits, recordings: Ints) -> Floats:
    count = recordings.max(initial=-1) + 1
    return 1 - np.exp(sums_by(recordings[places.tracks], _log_of_none(places.scores), count))


def _log_of_none(chances: Floats) -> Floats:
    return np.log((1 - chances).clip(1e-300))
