"""Score a known phone sequence against the posteriors themselves, in short windows."""

from typing import NamedTuple

import numpy as np

from stddb.arrays import Floats, Ints, kernel
from stddb.features.quantise import STEPS_PER_NAT
from stddb.parallel import core_count, even_slices, parallel_map
from stddb.phonetics.speller import CLOSES
from stddb.recognizers.phone_states import Posteriors, state_costs

FRAME_WEIGHT = 0.3
EDGE_WEIGHT = 0.3
_FEWEST_PER_THREAD = 100


class Spots(NamedTuple):
    costs: Floats  # nats worse than the best state of each frame; infinite if it cannot fit
    firsts: Ints
    lasts: Ints


def spot(posteriors: Posteriors, phones: Ints, edges: Ints, windows: Ints) -> Spots:
    """The cheapest path of ``phones`` within each window.

    Args:
        edges: per phone, OPENS and CLOSES as it begins or ends a word; empty if unknown. Silence
            may follow any phone that closes a word.
        windows: (n, 2), ranges of frames.
    """
    found = Spots(np.empty(len(windows)), windows[:, 0].copy(), windows[:, 0].copy())
    threads = min(core_count(), len(windows) // _FEWEST_PER_THREAD + 1)
    parallel_map(
        lambda share: _spot(
            posteriors,
            phones.astype(np.int64),
            edges.astype(np.int64),
            windows[share],
            FRAME_WEIGHT,
            EDGE_WEIGHT,
            Spots(*(column[share] for column in found)),
        ),
        even_slices(len(windows), threads),
    )
    return found


@kernel
def _spot(
    posteriors: Posteriors,
    phones: Ints,
    edges: Ints,
    windows: Ints,
    frame_weight: float,
    edge_weight: float,
    found: Spots,
) -> None:
    count, length = posteriors.phones.shape[1], len(phones)
    blank, spike = np.empty(count, np.float32), np.empty(count, np.float32)
    use_edges = len(edges) > 0 and len(posteriors.edges) > 0
    # Per phone: before its spike, in it, after it, and in a pause that follows it.
    costs, firsts = np.empty((length, 4)), np.zeros((length, 4), np.int64)
    for n in range(len(windows)):
        costs[:] = found.costs[n] = np.inf
        for t in range(windows[n, 0], windows[n, 1]):
            state_costs(posteriors, t, frame_weight, blank, spike)
            floor = min(blank.min(), spike.min())
            for i in range(length - 1, -1, -1):
                phone, place = phones[i], -floor
                if use_edges:
                    doubt = posteriors.edges[t, edges[i]] - posteriors.edges[t].min()
                    place += edge_weight * doubt / STEPS_PER_NAT
                entry, direct = (0.0, t), (0.0, t)
                if i > 0:
                    rested = min(_cell(costs, firsts, i - 1, 2), _cell(costs, firsts, i - 1, 3))
                    entry = min(_cell(costs, firsts, i - 1, 1), rested)
                    direct = rested if phones[i - 1] == phone else entry
                before, inside = _cell(costs, firsts, i, 0), _cell(costs, firsts, i, 1)
                said = min(inside, _cell(costs, firsts, i, 2))
                if len(edges) == 0 or edges[i] & CLOSES:
                    costs[i, 3], firsts[i, 3] = min(said, _cell(costs, firsts, i, 3))
                    costs[i, 3] += blank[0] - floor
                costs[i, 2], firsts[i, 2] = said[0] + blank[phone] + place, said[1]
                costs[i, 1], firsts[i, 1] = min(inside, before, direct)
                costs[i, 1] += spike[phone] + place
                costs[i, 0], firsts[i, 0] = min(before, entry)
                costs[i, 0] += blank[phone] + place
            cost, first = min(_cell(costs, firsts, -1, 1), _cell(costs, firsts, -1, 2))
            if cost < np.inf and cost <= found.costs[n] + 1e-6:
                found.costs[n], found.firsts[n], found.lasts[n] = cost, first, t


@kernel
def _cell(costs: Floats, firsts: Ints, phone: int, state: int) -> tuple[float, int]:
    return costs[phone, state], firsts[phone, state]
