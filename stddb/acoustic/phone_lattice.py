"""The phone lattice of a stretch of posteriors.

The forward-backward algorithm, over the states of ``phone_states`` and the phone bigram, gives the
posterior of each phone's spike beginning at each frame. Hypotheses that differ only in timing are
pooled, and rivals are gathered into one slot, as in a confusion network. So all of the density is
spent on other phones.
"""

import numpy as np

from stddb.acoustic.phone_decoder import weights_for
from stddb.acoustic.phone_states import Posteriors
from stddb.features.quantise import STEPS_PER_NAT
from stddb.methods.lattice.graph import Lattice
from stddb.runtime.arrays import Floats, Ints, kernel, sums_by

DEFAULT_DENSITY = 40.0
_FAINTEST = 1e-4
_SLOTS_PER_FRAME = 2
_REACH = 1.6  # frames between the spikes of rivals
_ROOM = 1.02  # the most posterior in a slot; more, and its phones cannot all be rivals
_DECIMALS = 4  # of a posterior, which then takes half the room in a table
_HALF_PHONE_MS = 90  # the most that a slot reaches on each side of its spike


def decode_lattice(
    posteriors: Posteriors, bigram: Floats, frame_ms: int, density: float
) -> Lattice:
    """Return a lattice with at most ``density`` phone arcs a second, but never fewer than the best
    path has.
    """
    frames, count = posteriors.phones.shape
    times, phones, masses = _pooled(spike_posteriors(posteriors, bigram))
    slots = _slots(times, masses, np.argsort(-masses, kind="stable"), frames)
    keys, arc_of = np.unique(np.append(slots * count + phones, slots * count), return_inverse=True)
    shares = sums_by(arc_of[: len(masses)], masses, len(keys))
    slots, phones = np.divmod(keys, count)
    totals = np.bincount(slots, shares)[slots]
    shares = np.where(phones > 0, shares / totals.clip(1), (1 - totals).clip(0))
    kept = _densest(slots, phones, shares, int(density * frames * frame_ms / 1000))
    centres_ms = (slots[kept] / _SLOTS_PER_FRAME + 0.5) * frame_ms
    return _in_a_row(centres_ms, phones[kept], shares[kept], frames * frame_ms)


def spike_posteriors(posteriors: Posteriors, bigram: Floats) -> Floats:
    """Return shape (frames, phones): the probability that a phone's spike begins at a frame."""
    weights = weights_for(posteriors)
    nats = np.arange(256) / STEPS_PER_NAT
    transitions = np.exp(weights.bonus - weights.bigram * bigram.astype(float))
    doubling = np.diag(transitions).copy()  # a doubled phone needs a blank between
    others = transitions - np.diag(doubling)
    likelihoods = np.exp(-np.outer([weights.frame, 1], nats))
    return _forward_backward(posteriors, doubling, others, others.T.copy(), likelihoods)


def _densest(slots: Ints, phones: Ints, shares: Floats, most: int) -> Ints:
    """Return which arcs to keep, in order. A slot that is left with no phone goes."""
    by_share = np.lexsort((-shares, slots))
    priority = shares.copy()
    priority[by_share[np.diff(slots[by_share], prepend=-1) > 0]] = np.inf
    ranked = np.append(np.sort(priority[phones > 0])[::-1], 0)
    kept = np.isinf(priority) | (priority > max(_FAINTEST, ranked[min(most, len(ranked) - 1)]))
    return np.flatnonzero(kept & np.isin(slots, slots[kept & (phones > 0)]))


def _in_a_row(centres_ms: Floats, phones: Ints, shares: Floats, length_ms: int) -> Lattice:
    """Neighbouring slots meet half-way. Where they are far apart, a silent arc joins them."""
    centres, slots = np.unique(centres_ms, return_inverse=True)
    halfway = np.concatenate([[0], (centres[1:] + centres[:-1]) / 2, [length_ms]])
    starts = np.maximum(centres - _HALF_PHONE_MS, halfway[: len(centres)])
    ends = np.minimum(centres + _HALF_PHONE_MS, halfway[1:])
    times_ms = np.unique(np.concatenate([[0, length_ms], starts, ends]))
    sources = np.searchsorted(times_ms, starts)[slots]
    pauses = np.setdiff1d(np.arange(len(times_ms) - 1), sources)
    sources = np.append(sources, pauses)
    order = np.argsort(sources, kind="stable")
    labels = np.append(phones, 0 * pauses).astype(np.uint8)
    posteriors = np.append(shares, np.ones(len(pauses)))
    return Lattice(
        np.rint(times_ms).astype(int),
        sources[order],
        sources[order] + 1,
        labels[order],
        posteriors[order].round(_DECIMALS),
    )


@kernel
def _forward_backward(
    posteriors: Posteriors, doubling: Floats, others: Floats, backwards: Floats, likelihoods: Floats
) -> Floats:
    frames, count = posteriors.phones.shape
    onsets = np.empty((frames, count), np.float32)
    scales = np.empty(frames)
    before, inside, after, blank, spike, flow = np.zeros((6, count))
    inside[0] = 1
    for t in range(frames):
        _likelihoods(posteriors, t, likelihoods, blank, spike)
        flow[:] = 0
        for p in range(count):
            leaving = inside[p] + after[p]
            for q in range(count):
                flow[q] += leaving * others[p, q]
        scale = 0.0
        for p in range(count):
            waiting = before[p] + flow[p] + after[p] * doubling[p]
            before[p] = (waiting + inside[p] * doubling[p]) * blank[p]
            after[p] = (inside[p] + after[p]) * blank[p]
            inside[p] = (inside[p] + waiting) * spike[p]
            onsets[t, p] = waiting * spike[p]
            scale += before[p] + inside[p] + after[p]
        scales[t] = 1 / scale
        for p in range(count):
            before[p] *= scales[t]
            inside[p] *= scales[t]
            after[p] *= scales[t]
    ending = 1 / (inside.sum() + after.sum())
    before[:] = 0
    inside[:] = ending
    after[:] = ending
    for t in range(frames - 1, -1, -1):
        _likelihoods(posteriors, t, likelihoods, blank, spike)
        flow[:] = 0
        for q in range(count):
            onsets[t, q] *= inside[q] * scales[t]
            before[q] *= blank[q] * scales[t]
            inside[q] *= spike[q] * scales[t]
            after[q] *= blank[q] * scales[t]
            entering = before[q] + inside[q]
            for p in range(count):
                flow[p] += entering * backwards[q, p]
        for p in range(count):
            entering = before[p] + inside[p]
            leaving = after[p] + flow[p]
            inside[p] += leaving + before[p] * doubling[p]
            before[p] = entering
            after[p] = leaving + entering * doubling[p]
    return onsets


@kernel
def _likelihoods(
    posteriors: Posteriors, t: int, likelihoods: Floats, blank: Floats, spike: Floats
) -> None:
    """Fill in one frame's likelihoods.

    A phone with no spike has one state, or each of its paths would be counted many times.
    """
    for phone in range(len(blank)):
        blank[phone] = 0
        spike[phone] = likelihoods[0, posteriors.phones[t, phone]]
    if len(posteriors.spikes):
        for phone in range(len(blank)):
            blank[phone] = spike[phone] * likelihoods[1, posteriors.spikes[t, 0]]
            spike[phone] *= likelihoods[1, posteriors.spikes[t, phone]]
        blank[0] = 0


@kernel
def _pooled(onsets: Floats) -> tuple[Floats, Ints, Floats]:
    """Return the mean time, phone and mass of each hill of a phone's posteriors."""
    times, phones, masses = [], [], []
    for phone in range(1, onsets.shape[1]):
        mass = moment = last = 0.0
        is_falling = False
        for t in range(len(onsets) + 1):
            value = onsets[t, phone] if t < len(onsets) else 0.0
            if mass and (value < _FAINTEST or (is_falling and value > last)):
                times.append(moment / mass)
                phones.append(phone)
                masses.append(mass)
                mass = moment = 0.0
            if value >= _FAINTEST:
                is_falling = mass > 0 and value < last
                mass = mass + value
                moment = moment + t * value
                last = value
    return np.array(times), np.array(phones), np.array(masses)


@kernel
def _slots(times: Floats, masses: Floats, order: Ints, frames: int) -> Ints:
    """Return each hypothesis's slot.

    Each hypothesis, in ``order``, joins the nearest slot that has room, or founds one.
    """
    slots = np.empty(len(times), np.int64)
    reach = int(_REACH * _SLOTS_PER_FRAME) + 1
    filled = np.zeros((frames - 1) * _SLOTS_PER_FRAME + 1)
    for n in order:
        nearest = best = round(times[n] * _SLOTS_PER_FRAME)
        least = np.inf
        for slot in range(max(0, nearest - reach), min(len(filled), nearest + reach + 1)):
            distance = abs(slot / _SLOTS_PER_FRAME - times[n])
            if not filled[slot]:
                distance += _REACH
            elif distance > _REACH or filled[slot] + masses[n] > _ROOM:
                continue
            if distance < least:
                best = slot
                least = distance
        slots[n] = best
        filled[best] += masses[n]
    return slots
