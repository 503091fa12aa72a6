"""Find where one recording's sound lies in another version of it: trimmed, cut, or converted.

Short windows of the old version's frames are sought in the new. The longest chain of them that
keeps its order falls into runs of even speed, and each run is then extended frame by frame.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stddb.acoustic.anchors import longest_rising
from stddb.audio.time_map import TimeMap
from stddb.runtime.arrays import Bools, Floats, Ints

FRAME_S = 0.03
WIDTH = 20  # of the MFCCs and their deltas; the others depend too much on the codec
_TAPS = np.arange(0, 48, 3)  # the frames that stand for a window
_WINDOW = 48
_HOP = 16
_SHIFTS = np.arange(-10, 11)  # that are tried around a neighbour's offset
_LEAST_SIMILARITY = 0.6  # of two windows; other sound, even of the same words, seldom has 0.5
_LEAST_FRAME_SIMILARITY = 0.4
_GAP_COST = 1.5  # for a run to go on beyond a pause, so that a lucky frame does not take it there
_MOST_DRIFT = 2.0  # frames, between neighbours of one run
_MOST_COMPARISONS = 300_000_000  # of windows, beyond which only every eighth is sought everywhere
_ROWS_AT_ONCE = 8192
_ANCHORS_A_KNOT = 40


class Sound(NamedTuple):
    """A recording's frames at even times from its start. Those without speech are zero."""

    frames: Floats  # (frames, WIDTH)
    has_speech: Bools
    duration_s: float

    @classmethod
    def of(cls, rows: Ints, mfccs: Floats, duration_s: float) -> "Sound":
        """Mix the channels' frames, smooth them, and take out what the microphone adds.

        Args:
            rows: the time of each of the ``mfccs``, in units of ``FRAME_S``.
        """
        from scipy.ndimage import uniform_filter1d

        count = max(round(duration_s / FRAME_S), rows.max(initial=0) + 1) + _WINDOW
        frames = np.zeros((count, WIDTH), np.float32)
        np.add.at(frames, rows, mfccs[:, :WIDTH])
        has_speech = np.bincount(rows, minlength=count) > 0
        weights = has_speech[:, None].astype(np.float32)
        means = [
            uniform_filter1d(frames, size, 0) / uniform_filter1d(weights, size, 0).clip(1e-3)
            for size in (3, 31)
        ]
        return cls((means[0] - means[1]) * weights, has_speech, duration_s)

    def within(self, start_s: float, end_s: float) -> "Sound":
        """Return it with no speech outside a span."""
        times_s = np.arange(len(self.frames)) * FRAME_S
        has_speech = self.has_speech & (start_s <= times_s) & (times_s < end_s)
        return Sound(self.frames * has_speech[:, None], has_speech, self.duration_s)

    def speech_s(self, start_s: float = 0.0, end_s: float = 1e9) -> float:
        return FRAME_S * self.has_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)].sum()

    def windows(self, firsts: Ints) -> Floats:
        """Return a unit vector for the window that begins at each of those frames."""
        rows = (firsts[..., None] + _TAPS).clip(0, len(self.frames) - 1)
        vectors = self.frames[rows].reshape(*firsts.shape, len(_TAPS) * WIDTH)
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-6)

    def probes(self) -> Ints:
        """Return the first frames of the windows that are mostly speech."""
        firsts = np.arange(0, len(self.frames) - _WINDOW, _HOP)
        return firsts[self.has_speech[firsts[:, None] + _TAPS].mean(axis=1) >= 0.7]


def occurs(windows: Floats, sound: Sound) -> Bools:
    """Return whether each of some other recording's windows is anywhere in this one."""
    return _best_places(windows, sound)[1] >= _LEAST_SIMILARITY


def align(old: Sound, new: Sound) -> TimeMap:
    rows, offsets = _anchors(old, new)
    steps = np.diff(rows)
    far = min(4, len(rows) - 1)  # near neighbours' offsets differ mostly by rounding
    slope = 0.0
    if far > 0:
        slope = float(np.median((offsets[far:] - offsets[:-far]) / (rows[far:] - rows[:-far])))
    slope *= 0.002 < abs(slope) < 0.1
    drifts = abs(np.diff(offsets) - slope * steps)
    breaks = np.flatnonzero(drifts > _MOST_DRIFT + (slope != 0) * 0.003 * steps) + 1
    runs = [run for run in np.split(np.arange(len(rows)), breaks) if len(run) > 1]
    knots = [(0.0, 0.0)]
    is_shared = []
    for n, run in enumerate(runs):
        own = _knots(rows[run], offsets[run], slope)
        last = len(old.frames) - _WINDOW, len(new.frames) - _WINDOW
        if n + 1 < len(runs):
            following = runs[n + 1][0]
            last = rows[following], rows[following] + offsets[following]
        own[0] = _extended(old, new, own[0], knots[-1], slope)
        own[-1] = _extended(old, new, own[-1], last, slope)
        knots += own
        is_shared += [False, *[True] * (len(own) - 1)]
    ends = np.array([old.duration_s, new.duration_s])
    times_s = np.maximum.accumulate(np.vstack([np.array(knots) * FRAME_S, ends]).clip(0, ends))
    return TimeMap(times_s[:, 0], times_s[:, 1], np.array([*is_shared, False]))


def _anchors(old: Sound, new: Sound) -> tuple[Floats, Floats]:
    """Return the middles of the old windows that the new sound has in order, and their offsets."""
    firsts = old.probes()
    seeds = firsts[:: 1 if len(firsts) * len(new.frames) < _MOST_COMPARISONS else 8]
    places, similarities = _best_places(old.windows(seeds), new)
    is_found = similarities >= _LEAST_SIMILARITY
    seeds = seeds[is_found]
    places = places[is_found]
    if not len(seeds):
        return np.zeros(0), np.zeros(0)
    found = []
    for part in np.array_split(firsts, len(firsts) // 256 + 1):
        near = (np.searchsorted(seeds, part)[:, None] + [-1, 0]).clip(0, len(seeds) - 1)
        tried = ((places - seeds)[near][:, :, None] + _SHIFTS).reshape(len(part), -1)
        scores = np.einsum("pd,psd->ps", old.windows(part), new.windows(part[:, None] + tried))
        best = tried[np.arange(len(part)), scores.argmax(axis=1)]
        around = new.windows((part + best)[:, None] + [-1, 0, 1])
        before, peak, after = np.einsum("pd,psd->sp", old.windows(part), around)
        fraction = (before - after) / np.minimum(2 * (before - 2 * peak + after), -1e-6)
        anchors = np.stack([part + _WINDOW / 2, best + fraction.clip(-0.5, 0.5)])
        found.append(anchors[:, peak >= _LEAST_SIMILARITY])
    rows, offsets = np.concatenate(found, axis=1)
    chain = longest_rising(np.rint(rows + offsets).astype(np.int64))
    return rows[chain], offsets[chain]


def _best_places(windows: Floats, sound: Sound) -> tuple[Ints, Floats]:
    """Return where each window fits best, and its cosine there."""
    places = np.zeros(len(windows), int)
    similarities = np.zeros(len(windows))
    firsts = np.flatnonzero(sound.has_speech[_WINDOW // 3 :] | sound.has_speech[: -_WINDOW // 3])
    firsts = np.concatenate([np.arange(-_WINDOW // 3, 0), firsts])
    for start in range(0, len(firsts) if len(windows) else 0, _ROWS_AT_ONCE):
        part = firsts[start : start + _ROWS_AT_ONCE]
        scores = windows @ sound.windows(part).T
        is_better = scores.max(axis=1) > similarities
        places[is_better] = part[scores.argmax(axis=1)[is_better]]
        similarities = np.maximum(similarities, scores.max(axis=1))
    return places, similarities


def _knots(rows: Floats, offsets: Floats, slope: float) -> list[tuple[float, float]]:
    """Return a few pairs of frames along a run, the first and the last at its ends."""
    bounds = np.linspace(0, len(rows), -(-len(rows) // _ANCHORS_A_KNOT) + 1).astype(int)
    middles = [rows[low:high].mean() for low, high in pairwise(bounds)]
    levels = [np.median((offsets - slope * rows)[low:high]) for low, high in pairwise(bounds)]
    if np.ptp(levels) < 0.5:  # rounding alone
        levels = [float(np.median(levels)) * (abs(np.median(levels)) > 0.2)] * len(levels)
    points = zip([rows[0], *middles, rows[-1]], [levels[0], *levels, levels[-1]], strict=True)
    return [(row, row + slope * row + level) for row, level in points]


def _extended(
    old: Sound, new: Sound, knot: tuple[float, float], limit: tuple[float, float], slope: float
) -> tuple[float, float]:
    """Move a run's end towards a limit, as far as the frames agree or both are silent."""
    way = 1 if limit[0] > knot[0] else -1
    room = min(way * (limit[0] - knot[0]), way * (limit[1] - knot[1]) / (1 + slope))
    steps = way * (np.arange(max(0, int(room))) + 0.5)
    rows = (knot[0] + steps).astype(int), (knot[1] + steps * (1 + slope)).astype(int)
    first = old.frames[rows[0]]
    second = new.frames[rows[1]]
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    cosines = np.einsum("fd,fd->f", first, second) / norms.clip(1e-6)
    had_speech = old.has_speech[rows[0]]
    has_speech = new.has_speech[rows[1]]
    gains = np.where(had_speech & has_speech, cosines - _LEAST_FRAME_SIMILARITY, -1e-4)
    gains[~had_speech & ~has_speech] = 1e-6
    gains[had_speech & (np.diff(had_speech, prepend=True) != 0)] -= _GAP_COST
    length = int(np.append(0, np.cumsum(gains)).argmax())
    reach = room if length >= len(steps) - 2 else length  # the last frames are cut short
    return knot[0] + way * max(reach, 0), knot[1] + way * max(reach, 0) * (1 + slope)
