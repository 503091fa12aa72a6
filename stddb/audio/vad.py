"""Find the speech in a recording from its loudness, and cut it into segments.

Whatever is left out here can never be found, so the rules lean towards keeping.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stddb.audio.clock import SAMPLES_PER_TICK, to_ticks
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
_COPY_CORRELATION = 0.97
_FAINTER_CHANNEL_DB = 6.0
_EXAMPLE_RANGE_DB = 35.0
_HUM_RANGE_DB = 2.0


class Segment(NamedTuple):
    """A stretch of speech, in ticks. Channels count from 1."""

    start: int
    end: int
    channel: int


def tick_powers(blocks: Iterable[Floats], channels: int) -> Floats:
    """Return the power of each whole tick of a stream, shape (ticks, channels)."""
    rest = np.zeros((channels, 0), np.float32)
    powers = [rest]
    for block in blocks:
        samples = np.concatenate([rest, block.T], axis=1)
        ticks = samples.shape[1] // SAMPLES_PER_TICK
        whole, rest = np.split(samples, [ticks * SAMPLES_PER_TICK], axis=1)
        powers.append(whole.reshape(channels, ticks, SAMPLES_PER_TICK).var(axis=2))
    return np.concatenate(powers, axis=1).T


def find_segments(powers: Floats, grid: int = 1) -> list[Segment]:
    """Return the speech of every channel in time order, less what only repeats another channel.

    Copies are judged segment by segment, so one remark on an otherwise doubled channel stays.
    Every edge is a multiple of ``grid`` ticks.
    """
    if len(powers) == 0:
        return []
    # A very quiet recording is judged as if it had been turned up.
    powers = powers * np.float32(np.clip(_FAINTEST_PEAK / max(powers.max(), 1e-30), 1, 1e12))
    segments: list[Segment] = []
    covered = np.zeros(powers.shape, bool)
    levels = _decibels(powers.mean(axis=0))
    for channel in np.argsort(levels < levels.max() - _FAINTER_CHANNEL_DB, kind="stable"):
        for span in _speech_spans(powers[:, channel]):
            start, end = (edge - edge % grid for edge in span)
            if start < end and not _is_copy(powers[start:end], covered[start:end], channel):
                segments.append(Segment(start, end, int(channel) + 1))
                covered[start:end, channel] = True
    return sorted(segments)


def trim_example(samples: Floats) -> Floats:
    """Return a spoken query without the quiet around it; empty if it holds only silence or hum."""
    power = tick_powers([samples[:, None]], 1)[:, 0]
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
            padded = max(0, int(start) - _MARGIN), min(len(power), int(end) + _MARGIN)
            yield from _cut_at_pauses(power, *padded)


def _cut_at_pauses(power: Floats, start: int, end: int) -> Iterator[tuple[int, int]]:
    while end - start > LONGEST_SEGMENT:
        earliest = start + LONGEST_SEGMENT // 3
        latest = min(start + LONGEST_SEGMENT, end - LONGEST_SEGMENT // 10)
        cut = earliest + int(np.argmin(_smooth(power[earliest:latest], 2 * _MARGIN)))
        yield start, cut
        start = cut
    yield start, end


def _is_copy(powers: Floats, covered: Bools, channel: int) -> bool:
    """Return whether a kept channel rises and falls with this one, whatever its gain or phase."""
    envelopes = np.sqrt(powers)
    centred = envelopes - envelopes.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    alike = centred.T @ centred[:, channel] > _COPY_CORRELATION * norms * norms[channel]
    mostly_kept = powers[:, channel] @ covered > 0.95 * powers[:, channel].sum()
    return bool((alike & mostly_kept).any())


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
