"""Leave redacted spans out of speech, and silence them in sound."""

import math
from collections.abc import Iterable, Iterator, Sequence

from stddb.audio.clock import TICKS_PER_SECOND, Interval
from stddb.audio.vad import Segment
from stddb.runtime.arrays import Floats

_TOUCH_S = 0.03  # by which a neighbour may reach into a span, and stay


def silence(samples: Floats, start_s: float, rate: int, closed: Sequence[Interval]) -> Floats:
    """Zero, in place, the samples that lie in those spans. The first is at ``start_s``."""
    for low_s, high_s in closed:
        low, high = math.floor((low_s - start_s) * rate), math.ceil((high_s - start_s) * rate)
        samples[max(0, low) : max(0, high)] = 0
    return samples


def open_parts(segment: Segment, closed: Sequence[Interval], grid: int) -> Iterator[Segment]:
    """Yield what the spans leave of a segment, in whole frames of ``grid`` ticks."""
    start, end, channel = segment
    for low_s, high_s in sorted(closed):
        low = math.floor(round(low_s * TICKS_PER_SECOND / grid, 6)) * grid
        if start < min(low, end):
            yield Segment(start, min(low, end), channel)
        start = max(start, math.ceil(round(high_s * TICKS_PER_SECOND / grid, 6)) * grid)
    if start < end:
        yield Segment(start, end, channel)


def is_closed(start_s: float, end_s: float, closed: Sequence[Interval]) -> bool:
    """Return whether a word, or anything else that has times, reaches into one of the spans."""
    margin_s = min(_TOUCH_S, (end_s - start_s) / 2)
    return any(start_s + margin_s <= high and end_s - margin_s >= low for low, high in closed)


def remainder(span: Interval, others: Iterable[Interval]) -> list[Interval]:
    """Return the parts of a span that lie in none of the others."""
    start, end = span
    parts = []
    for low, high in sorted(others):
        if start < min(low, end):
            parts.append((start, min(low, end)))
        start = max(start, high)
    return [*parts, (start, end)] if start < end else parts


def merged(spans: Iterable[Interval]) -> list[Interval]:
    """Return the same time as spans that do not touch, in order."""
    result: list[Interval] = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(end, result[-1][1])
        else:
            result.append((start, end))
    return result
