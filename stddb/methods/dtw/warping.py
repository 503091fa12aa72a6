"""Length-normalised subsequence DTW (equations 2 to 8).

Each cell depends on its neighbour, so one window cannot be vectorised. Many windows are aligned
side by side instead, one in each vector lane.
"""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Floats, Ints, kernel
from stddb.runtime.parallel import parallel_map, single_threaded_blas

LANES = 32
_COLUMNS_AT_ONCE = 16
_FRAMES_PER_TASK = 1 << 14
_FAR = np.float32(1e30)


class Metric(NamedTuple):
    """How to compare frames that are stored as one byte a dimension."""

    values: Floats  # (256,) float32: what each byte stands for
    is_posterior: bool  # -log(q . x) if so, else cosine distance
    warp_penalty: float  # added to each step off the diagonal; the paper has none


class DtwMatches(NamedTuple):
    """Shape (queries, windows, best). Where there are too few, the distance is infinite."""

    distances: Floats
    firsts: Ints
    lasts: Ints


def align(
    queries: list[Ints], frames: Ints, windows: Ints, metric: Metric, *, best: int = 1
) -> DtwMatches:
    """Return the ``best`` non-overlapping matches of each query within each window of the frames.

    Args:
        queries, frames: uint8, shape (frames, dimensions).
        windows: (n, 2), ranges of rows of ``frames``.
    """
    import scipy.linalg.cython_blas  # noqa: F401  numba's BLAS, loaded so that it can be limited

    shape = (len(queries), len(windows), best)
    found = DtwMatches(np.full(shape, np.inf), np.zeros(shape, np.int64), np.zeros(shape, np.int64))
    rows = np.concatenate(queries)
    decoded = np.empty(rows.shape, np.float32)
    _decode(rows, np.arange(len(rows)), metric, decoded)
    query_bounds = np.cumsum([0, *map(len, queries)])
    with single_threaded_blas():
        parallel_map(
            lambda task: _align_all(decoded, query_bounds, frames, windows, task, metric, found),
            lane_batches(windows, _FRAMES_PER_TASK / len(queries)),
        )
    return found


def lane_batches(windows: Ints, frames: float) -> list[Ints]:
    """Return the windows' numbers, about that many frames at a time.

    Lanes of like length waste least.
    """
    lengths = windows[:, 1] - windows[:, 0]
    order = np.argsort(lengths, kind="stable")
    batch_of_group = np.cumsum(lengths[order][::LANES]) * LANES // frames
    return np.split(order, (np.flatnonzero(np.diff(batch_of_group)) + 1) * LANES)


@kernel
def _align_all(
    queries: Floats,
    query_bounds: Ints,
    frames: Ints,
    windows: Ints,
    chosen: Ints,
    metric: Metric,
    found: DtwMatches,
) -> None:
    query_count = len(query_bounds) - 1
    penalty = np.float32(metric.warp_penalty)
    rows = np.zeros(_COLUMNS_AT_ONCE * LANES, np.int64)
    decoded = np.empty((len(rows), frames.shape[1]), np.float32)
    distances = np.empty((len(queries), len(rows)), np.float32)
    # Two columns of the DP: total distance, path length and first frame of each cell and lane.
    state = np.empty((2, len(queries), 3 * LANES), np.float32)
    for group in range(0, len(chosen), LANES):
        lanes = chosen[group : group + LANES]
        lows = windows[lanes, 0]
        lengths = windows[lanes, 1] - windows[lanes, 0]
        ends = np.empty((query_count, lengths.max(), 3 * LANES), np.float32)
        state[1, :, :LANES], state[1, :, LANES:] = _FAR, 1
        for j in range(lengths.max()):
            column = j % _COLUMNS_AT_ONCE
            if column == 0:
                for n in range(len(rows)):
                    lane = min(n % LANES, len(lanes) - 1)
                    rows[n] = min(lows[lane] + j + n // LANES, len(frames) - 1)
                _decode(frames, rows, metric, decoded)
                np.dot(queries, decoded.T, distances)
                _to_distances(distances.ravel(), metric.is_posterior)
            before = state[(j + 1) % 2]
            now = state[j % 2]
            for q in range(query_count):
                top = query_bounds[q]
                bottom = query_bounds[q + 1]
                _advance(before, now, distances, column * LANES, top, bottom, j, penalty)
                for n in range(3 * LANES):
                    ends[q, j, n] = now[bottom - 1, n]
        for q in range(query_count):
            for lane in range(len(lanes)):
                _keep_best(ends[q, : lengths[lane]], lane, lows[lane], found, q, lanes[lane])


@kernel
def _advance(
    before: Floats,
    now: Floats,
    distances: Floats,
    offset: int,
    top: int,
    bottom: int,
    j: int,
    penalty: np.float32,
) -> None:
    one = np.float32(1)
    for lane in range(LANES):
        now[top, lane] = distances[top, offset + lane]
        now[top, LANES + lane], now[top, 2 * LANES + lane] = one, j
    cell = np.empty(3 * LANES, np.float32)
    for i in range(top + 1, bottom):
        diagonal = before[i - 1]
        up = now[i - 1]
        left = before[i]
        local = distances[i, offset : offset + LANES]
        for lane in range(LANES):
            count = LANES + lane
            origin = 2 * LANES + lane
            total = diagonal[lane] + local[lane]
            length = diagonal[count] + one
            first = diagonal[origin]
            other = up[lane] + local[lane] + penalty
            steps = up[count] + one
            start = up[origin]
            if other * length < total * steps:
                total = other
                length = steps
                first = start
            other = left[lane] + local[lane] + penalty
            steps = left[count] + one
            start = left[origin]
            if other * length < total * steps:
                total = other
                length = steps
                first = start
            cell[lane], cell[count], cell[origin] = total, length, first
        for n in range(3 * LANES):
            now[i, n] = cell[n]


@kernel
def _keep_best(ends: Floats, lane: int, low: int, found: DtwMatches, q: int, window: int) -> None:
    for rank in range(found.distances.shape[2]):
        least = np.inf
        last = -1
        for j in range(len(ends)):
            mean = ends[j, lane] / ends[j, LANES + lane]
            if mean < least:
                least = mean
                last = j
        if last < 0:
            return
        first = int(ends[last, 2 * LANES + lane])
        found.distances[q, window, rank] = least
        found.firsts[q, window, rank], found.lasts[q, window, rank] = low + first, low + last
        for j in range(first, len(ends)):
            if ends[j, 2 * LANES + lane] <= last:
                ends[j, lane] = np.inf


@kernel
def _decode(frames: Ints, rows: Ints, metric: Metric, decoded: Floats) -> None:
    values = metric.values
    for n in range(len(rows)):
        frame = frames[rows[n]]
        out = decoded[n]
        if metric.is_posterior:
            for d in range(len(frame)):
                out[d] = values[frame[d]]
        else:
            # Signed bytes stand for themselves, and whole-number sums vectorise.
            square = np.int32(0)
            for d in range(len(frame)):
                square = np.int32(square + np.int8(frame[d]) * np.int8(frame[d]))
            scale = np.float32(1 / np.sqrt(np.maximum(square, 1)))
            for d in range(len(frame)):
                out[d] = np.float32(np.int8(frame[d])) * scale


@kernel
def _to_distances(products: Floats, is_posterior: bool) -> None:
    if not is_posterior:
        for n in range(len(products)):
            products[n] = np.float32(1) - products[n]
        return
    # A logarithm from the float's own exponent and a short series: libm's would not vectorise.
    for n in range(len(products)):
        bits = np.float32(products[n]).view(np.int32)
        mantissa = np.int32(bits & 0x7FFFFF | 0x3F800000).view(np.float32)
        z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
        series = z * (np.float32(2) + z * z * (np.float32(0.6642) + z * z * np.float32(0.4566)))
        products[n] = np.float32(127 - (bits >> 23)) * np.float32(0.6931472) - series
