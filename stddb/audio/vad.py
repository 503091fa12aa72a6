"""Find the speech in a recording from its loudness, and cut it into segments.

Whatever is left out here can never be found, so the rules lean towards keeping.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stddb.audio.clock import SAMPLES_PER_TICK, to_ticks
from stddb.audio.shared_speech import BANDS, FRAME_SAMPLES, band_levels, kept_speech
from stddb.runtime.arrays import Bools, Floats

SILENCE_DB = -90.0
_FAINTEST_PEAK = 1e-4  # in power
LONGEST_SEGMENT = to_ticks(30.0)
_ABOVE_NOISE_DB = 4.0
_BELOW_PEAK_DB = 50.0
_NEIGHBOURHOOD = to_ticks(6.0)
_SMOOTHING = to_ticks(0.05)
_LONGEST_PAUSE = to_ticks(0.6)  # a phrase may pause for half a second and must stay whole
_MARGIN = to_ticks(0.2)
_SHORTEST_SPEECH = to_ticks(0.08)
_SHARED_SHARE = 0.1
_EXAMPLE_RANGE_DB = 35.0
_HUM_RANGE_DB = 2.0


class Segment(NamedTuple):
    """A stretch of speech, in ticks. Channels count from 1."""

    start: int
    end: int
    channel: int


class Levels(NamedTuple):
    """How loud a recording is over time."""

    powers: Floats  # (ticks, channels)
    bands: Floats  # as ``band_levels`` gives them; of no frames, if there is one channel

    @classmethod
    def of(cls, blocks: Iterable[Floats], channels: int) -> "Levels":
        rest = np.zeros((channels, 0), np.float32)
        powers = []
        bands: list[Floats] = [np.zeros((channels, BANDS, 0), np.float16)]
        for block in blocks:
            samples = np.concatenate([rest, block.T], axis=1)
            whole, rest = np.split(samples, [samples.shape[1] // FRAME_SAMPLES * FRAME_SAMPLES], 1)
            powers.append(_tick_powers(whole))
            if channels > 1 and whole.size:
                bands.append(band_levels(whole))
        return cls(np.hstack([*powers, _tick_powers(rest)]).T, np.concatenate(bands, axis=2))


class Speech(NamedTuple):
    segments: list[Segment]  # in time order
    is_shared: bool = False  # whether one channel often repeated another


def find_speech(levels: Levels, grid: int = 1) -> Speech:
    """Return the speech of every channel, less what only repeats another channel.

    Every edge is a multiple of ``grid`` ticks.
    """
    if len(levels.powers) == 0:
        return Speech([])
    # A very quiet recording is judged as if it had been turned up.
    gain = np.clip(_FAINTEST_PEAK / max(levels.powers.max(), 1e-30), 1, 1e12)
    powers = levels.powers * np.float32(gain)
    is_speech = np.zeros(powers.shape, bool)
    for channel, power in enumerate(powers.T):
        for start, end in _speech_spans(power):
            is_speech[start:end, channel] = True
    is_kept = kept_speech(powers, levels.bands, is_speech)
    segments = [
        Segment(start - start % grid, end - end % grid, channel + 1)
        for channel, power in enumerate(powers.T)
        for first, last in zip(*_runs(is_kept[:, channel], bridging=0), strict=True)
        if last - first > _MARGIN or len(powers) <= _MARGIN  # or else it is the margin of a copy
        for start, end in _cut_at_pauses(power, int(first), int(last))
    ]
    is_shared = is_speech.sum() - is_kept.sum() > _SHARED_SHARE * is_kept.sum()
    return Speech(sorted(own for own in segments if own.start < own.end), bool(is_shared))


def trim_example(samples: Floats) -> Floats:
    """Return a spoken query without the quiet around it; empty if it holds only silence or hum."""
    power = _tick_powers(samples[None])[0]
    if len(power) < _SHORTEST_SPEECH:
        return samples[:0]
    level = _decibels(_smooth(power, _SMOOTHING))
    peak = level.max()
    noise = np.percentile(level, 10)
    if peak < SILENCE_DB or peak - level.min() < _HUM_RANGE_DB:
        return samples[:0]
    floor = peak - _EXAMPLE_RANGE_DB
    # A tightly cut word has no background: its quietest tenth is a consonant, and must stay.
    if np.count_nonzero(level < noise + _ABOVE_NOISE_DB) > 2 * _MARGIN:
        floor = max(floor, min(noise + 2 * _ABOVE_NOISE_DB, peak - _ABOVE_NOISE_DB))
    starts, ends = _runs(level >= floor, bridging=_MARGIN)
    is_speech = ends - starts >= min(_SHORTEST_SPEECH + _SMOOTHING, (ends - starts).max())
    return samples[starts[is_speech][0] * SAMPLES_PER_TICK : ends[is_speech][-1] * SAMPLES_PER_TICK]


def _speech_spans(power: Floats) -> Iterator[tuple[int, int]]:
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    level = _decibels(_smooth(power, _SMOOTHING))
    noise = minimum_filter1d(level, _NEIGHBOURHOOD)
    peak = maximum_filter1d(level, _NEIGHBOURHOOD)
    active = level > np.maximum(noise + _ABOVE_NOISE_DB, peak - _BELOW_PEAK_DB).clip(SILENCE_DB)
    for start, end in zip(*_runs(active, bridging=_LONGEST_PAUSE), strict=True):
        if end - start >= _SHORTEST_SPEECH:
            yield max(0, int(start) - _MARGIN), min(len(power), int(end) + _MARGIN)


def _cut_at_pauses(power: Floats, start: int, end: int) -> Iterator[tuple[int, int]]:
    while end - start > LONGEST_SEGMENT:
        earliest = start + LONGEST_SEGMENT // 3
        latest = min(start + LONGEST_SEGMENT, end - LONGEST_SEGMENT // 10)
        cut = earliest + int(np.argmin(_smooth(power[earliest:latest], 2 * _MARGIN)))
        yield start, cut
        start = cut
    yield start, end


def _tick_powers(samples: Floats) -> Floats:
    """Return (channels, whole ticks)."""
    ticks = samples.shape[1] // SAMPLES_PER_TICK
    whole = samples[:, : ticks * SAMPLES_PER_TICK]
    return whole.reshape(len(samples), ticks, SAMPLES_PER_TICK).var(axis=2)


def _runs(active: Bools, *, bridging: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts and ends of the runs of true values, joined across gaps of up to ``bridging``."""
    where = np.flatnonzero(active)
    if len(where) == 0:
        return where, where
    gaps = np.flatnonzero(np.diff(where) > bridging + 1)
    return where[np.r_[0, gaps + 1]], where[np.r_[gaps, -1]] + 1


def _smooth(values: Floats, width: int) -> Floats:
    padded = np.pad(values, (width // 2, (width - 1) // 2), mode="edge")
    return np.convolve(padded, np.full(width, 1 / width), mode="valid")


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power + 1e-12)
