"""Find the speech that two channels both have, and choose the clearer channel for it.

Two microphones hear different echoes, so their samples may not correlate at all. But the same words
rise and fall at the same moments in every band of frequencies, and other words do not.
"""

from itertools import combinations

import numpy as np

from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK, TICKS_PER_SECOND
from stddb.runtime.arrays import Array, Bools, Floats, Ints, kernel

_TICKS = 2  # in a frame
FRAME_SAMPLES = _TICKS * SAMPLES_PER_TICK
_FRAMES_A_SECOND = TICKS_PER_SECOND // _TICKS
_BAND_EDGES_HZ = 150, 300, 450, 600, 800, 1000, 1250, 1550, 1900, 2300, 2800, 3400, 4200, 5500
_BAND_BINS = np.array(_BAND_EDGES_HZ) * FRAME_SAMPLES // SAMPLE_RATE
BANDS = len(_BAND_BINS) - 1
_LONGEST_DELAY = 20  # frames, as of a call's far end that comes back through a loudspeaker
_SYLLABLE = 13  # frames
_PASSAGE = 41  # frames, over which two channels are compared
_NEIGHBOURHOOD = 6 * _FRAMES_A_SECOND
_RANGE_DB = 30.0  # below a band's peak; what is fainter may be only one microphone's noise
_UNRELATED, _SAME = 0.2, 0.5  # correlations
_CLEARER_DB = 3.0  # by which a channel must be better, to take over from the main one
_COST_A_DB = 0.05  # of a frame that is kept in the fainter channel; a lost frame costs 1
_PAUSE_SWITCH, _MID_WORD_SWITCH = 3.0, 15.0
_FAINTER_CHANNEL_DB = 6.0
_KEEPS = np.array([[True, False], [False, True], [True, True]])  # each state's two channels


def band_levels(samples: Floats) -> Floats:
    """Return (channels, bands, frames) in decibels. ``samples`` is (channels, whole frames)."""
    frames = samples.reshape(len(samples), -1, FRAME_SAMPLES) * np.hanning(FRAME_SAMPLES)
    powers = np.add.reduceat(abs(np.fft.rfft(frames)) ** 2, _BAND_BINS, axis=2)[..., :-1]
    return (10 * np.log10(powers + 1e-20)).transpose(0, 2, 1).astype(np.float16)


def kept_speech(powers: Floats, bands: Floats, is_speech: Bools) -> Bools:
    """Return the ticks of speech that are left once each copy is left out.

    Args:
        powers, is_speech: (ticks, channels).
    """
    frames = bands.shape[2]
    if frames == 0:
        return is_speech
    levels = 10 * np.log10(powers[: frames * _TICKS].reshape(frames, _TICKS, -1).mean(1) + 1e-20)
    is_active = is_speech[: frames * _TICKS : _TICKS]
    is_kept = np.ones(levels.shape, bool)
    overall = 10 * np.log10(powers.mean(axis=0) + 1e-20)
    by_preference = np.argsort(overall < overall.max() - _FAINTER_CHANNEL_DB, kind="stable")
    for pair in map(list, combinations(by_preference, 2)):
        present = (is_active & is_kept)[:, pair]
        if present.all(axis=1).any():
            likeness = _likeness(bands[pair[0]], bands[pair[1]])
            is_kept[:, pair] &= _KEEPS[_states(levels[:, pair], present, likeness)]
    return is_speech & is_kept[(np.arange(len(powers)) // _TICKS).clip(max=frames - 1)]


def relative_levels(powers: Floats) -> Floats:
    """Return each channel's decibels above the mean of all. The rows may be any spans of time."""
    levels = 10 * np.log10(powers + 1e-6 * powers.max(axis=1, keepdims=True) + 1e-30)
    return levels - levels.mean(axis=1, keepdims=True)


def _likeness(first: Floats, second: Floats) -> Floats:
    """Return, around each frame, how the two channels' bands correlate at their usual delay."""
    changes = [np.stack([_changes(band) for band in own]) for own in (first, second)]
    delays = np.arange(-_LONGEST_DELAY, _LONGEST_DELAY + 1)
    totals = np.array([_products(changes[0], changes[1], delay).sum() for delay in delays.tolist()])
    # Each of two people may come late in the other's channel.
    tried = {delays[side][totals[side].argmax()] for side in (delays <= 0, delays >= 0)}
    energies = [_mean(_products(own, own, 0), _PASSAGE).clip(0) + 1 for own in changes]
    correlations = (
        _mean(_products(changes[0], changes[1], delay), _PASSAGE)
        / np.sqrt(energies[0] * np.roll(energies[1], -delay))
        for delay in tried
        if totals[delay + _LONGEST_DELAY] >= totals.max() / 4 or delay == 0
    )
    return np.max([np.zeros(first.shape[1]), *correlations], axis=0)


def _changes(band: Floats) -> Floats:
    """Return how far a band's level is from that of the syllable around it."""
    from scipy.ndimage import maximum_filter1d

    level = _mean(band.astype(np.float32), 3)
    level = np.maximum(level, maximum_filter1d(level, _NEIGHBOURHOOD // 3) - _RANGE_DB)
    return level - _mean(level, _SYLLABLE)


def _products(first: Floats, second: Floats, delay: int) -> Floats:
    products = np.zeros(first.shape[1], np.float32)
    low, high = max(0, -delay), first.shape[1] - max(0, delay)
    if low < high:
        late = second[:, low + delay : high + delay]
        products[low:high] = np.einsum("bt,bt->t", first[:, low:high], late)
    return products


def _states(levels: Floats, is_present: Bools, likeness: Floats) -> Ints:
    """Return which row of ``_KEEPS`` each frame has."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    smooth = 10 * np.log10(_mean(10 ** (levels.T / 10), 5).T.clip(1e-20))
    above_noise = smooth - minimum_filter1d(smooth, _NEIGHBOURHOOD, axis=0)
    below_peak = maximum_filter1d(smooth, _NEIGHBOURHOOD, axis=0) - smooth
    voiced = is_present * ((above_noise - 3) / 10).clip(0, 1) * ((40 - below_peak) / 15).clip(0, 1)
    shared = ((likeness - _UNRELATED) / (_SAME - _UNRELATED)).clip(0, 1) * is_present.all(axis=1)
    # Each channel is measured against its own loudest speech, since their gains may differ.
    own_levels = smooth - np.quantile(smooth, 0.95, axis=0)
    lead = (own_levels[:, 1] - own_levels[:, 0] - _CLEARER_DB).clip(-10, 10)
    both = voiced.min(axis=1) * shared
    lost = voiced * (1 - shared)[:, None]
    costs = [
        lost[:, 1] + _COST_A_DB * both * lead.clip(0),
        lost[:, 0] + _COST_A_DB * both * (-lead).clip(0),
        both + 1e-3 * (shared > 0),
    ]
    loudness = (1 + own_levels.max(axis=1) / 25).clip(0, 1)
    return cheapest_states(np.stack(costs, axis=1), _PAUSE_SWITCH + _MID_WORD_SWITCH * loudness)


@kernel
def cheapest_states(costs: Floats, switches: Floats) -> Ints:
    """Return the path of least cost. ``switches`` is what it costs to change state at a frame.

    Of equal paths, it takes the one that ends in the last state.
    """
    frames, states = costs.shape
    totals = np.zeros(states)
    sources = np.zeros((frames, states), np.int8)
    best = states - 1
    for frame in range(frames):
        switched = totals[best] + switches[frame]
        for state in range(states):
            sources[frame, state] = state if totals[state] <= switched else best
            totals[state] = min(totals[state], switched) + costs[frame, state]
        best = 0
        for state in range(states):
            if totals[state] <= totals[best]:
                best = state
    path = np.zeros(frames, np.int64)
    for frame in range(frames - 1, -1, -1):
        path[frame] = best
        best = sources[frame, best]
    return path


def _mean(values: Floats, width: int) -> Array:
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, width, mode="nearest")
