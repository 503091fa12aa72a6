"""Score a known phone sequence against the posteriors themselves, in short windows.

The states are those of ``phone_states``. A path's cost and its first frame share one integer,
so that a single ``min`` chooses both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.acoustic.phone_states import Posteriors
from stddb.features.quantise import STEPS_PER_NAT
from stddb.phonetics.speller import CLOSES, Variant
from stddb.runtime.arrays import Array, Floats, Ints, kernel
from stddb.runtime.parallel import core_count, even_slices, parallel_map

_FRAME_BITS = 20
_NEVER = 1 << 60
_FEWEST_PER_THREAD = 200


class HeadWeights(NamedTuple):
    """How much each head counts, in sixteenths."""

    frame: int = 5
    spike: int = 16
    edge: int = 5
    most_nats: int = 12  # that one frame can cost, so that one odd phone is not fatal


WEIGHTS = HeadWeights()
_WITHOUT_SPIKES = HeadWeights(frame=8, spike=0)


class Pronunciations(NamedTuple):
    """One for each of some places. Places may share one."""

    phones: Ints  # end to end
    edges: Ints  # as in a ``Variant``; empty if unknown
    bounds: Ints  # (places, 2), into both

    @classmethod
    def of(cls, variants: Sequence[Variant], chosen: Ints) -> "Pronunciations":
        ends = np.cumsum([0, *(len(variant.phones) for variant in variants)])
        return cls(
            np.concatenate([variant.phones for variant in variants]),
            np.concatenate([variant.edges for variant in variants]),
            np.stack([ends[chosen], ends[chosen + 1]], axis=1),
        )

    @property
    def lengths(self) -> Ints:
        return self.bounds[:, 1] - self.bounds[:, 0]

    def take(self, rows: Array | slice) -> "Pronunciations":
        return self._replace(bounds=self.bounds[rows])


class Spots(NamedTuple):
    costs: Floats  # nats worse than the best state of each frame; infinite if it cannot fit
    firsts: Ints
    lasts: Ints


def spot(
    posteriors: Posteriors,
    phones: Ints,
    edges: Ints,
    windows: Ints,
    weights: HeadWeights | None = None,
) -> Spots:
    """Return the cheapest path of ``phones`` within each window; of equals, the longest.

    Args:
        edges: per phone, OPENS and CLOSES as it begins or ends a word; empty if unknown. Silence
            may follow any phone that closes a word.
        windows: (n, 2), ranges of frames.
    """
    bounds = np.tile([0, len(phones)], (len(windows), 1))
    return spot_each(posteriors, Pronunciations(phones, edges, bounds), windows, weights)


def spot_each(
    posteriors: Posteriors, said: Pronunciations, windows: Ints, weights: HeadWeights | None = None
) -> Spots:
    """Do as ``spot`` does, with a pronunciation of its own for each window."""
    found = Spots(np.full(len(windows), np.inf), windows[:, 0].copy(), windows[:, 0].copy())
    heads = weights or (WEIGHTS if len(posteriors.spikes) else _WITHOUT_SPIKES)
    phones, edges, bounds = (array.astype(np.int64) for array in said)

    def spot_some(share: slice) -> None:
        own = Pronunciations(phones, edges, bounds[share])
        _spot(posteriors, own, windows[share], heads, Spots._make(row[share] for row in found))

    threads = min(core_count(), len(windows) // _FEWEST_PER_THREAD + 1)
    parallel_map(spot_some, even_slices(len(windows), threads))
    return found


@kernel
def _spot(
    posteriors: Posteriors, said: Pronunciations, windows: Ints, weights: HeadWeights, found: Spots
) -> None:
    unit = 16 * STEPS_PER_NAT
    by_frame, by_edge = posteriors.phones, posteriors.edges
    spikes = posteriors.spikes if weights.spike else by_frame
    use_edges = len(said.edges) > 0 and len(by_edge) > 0
    most = weights.most_nats * unit
    # Per phone: before its spike, in it, after it, and in a pause that follows it.
    before, inside, after, pause = np.empty((4, len(said.phones)), np.int64)
    for n in range(len(windows)):
        phones = said.phones[said.bounds[n, 0] : said.bounds[n, 1]]
        edges = said.edges[said.bounds[n, 0] : said.bounds[n, 1]]
        length = len(phones)
        if length == 0:
            continue
        best = _NEVER
        for i in range(length):
            before[i] = inside[i] = after[i] = pause[i] = _NEVER
        for t in range(windows[n, 0], windows[n, 1]):
            floor = np.int32(1 << 30)
            edge_floor = 255
            for phone in range(by_frame.shape[1]):
                either = np.int32(weights.spike) * min(spikes[t, 0], spikes[t, phone])
                floor = min(floor, np.int32(np.int32(weights.frame) * by_frame[t, phone] + either))
            for edge in range(4 if use_edges else 0):
                edge_floor = min(edge_floor, by_edge[t, edge])
            blank = weights.spike * spikes[t, 0] - floor
            silence = min(most, weights.frame * by_frame[t, 0] + blank) << _FRAME_BITS
            for i in range(length - 1, -1, -1):
                phone = phones[i]
                shared = weights.frame * by_frame[t, phone]
                if use_edges:
                    shared += weights.edge * (by_edge[t, edges[i]] - edge_floor)
                resting = min(most, shared + blank) << _FRAME_BITS
                spiking = (
                    min(most, shared + weights.spike * spikes[t, phone] - floor) << _FRAME_BITS
                )
                entry = direct = t - windows[n, 0]
                if i > 0:
                    rested = min(after[i - 1], pause[i - 1])
                    entry = min(inside[i - 1], rested)
                    direct = rested if phones[i - 1] == phone else entry
                spiked = min(inside[i], after[i])
                if len(edges) == 0 or edges[i] & CLOSES:
                    pause[i] = min(spiked, pause[i]) + silence
                after[i] = spiked + resting
                inside[i] = min(inside[i], before[i], direct) + spiking
                before[i] = min(before[i], entry) + resting
            whole = min(inside[length - 1], after[length - 1])
            if whole < _NEVER and whole >> _FRAME_BITS <= best >> _FRAME_BITS:
                best = whole
                found.lasts[n] = t
        if best < _NEVER:
            found.costs[n] = (best >> _FRAME_BITS) / unit
            found.firsts[n] = windows[n, 0] + (best & ((1 << _FRAME_BITS) - 1))
