"""The one place that converts between seconds, samples and ticks.

All sound is handled at 16 kHz. A tick is 10 ms: speech detection and recognisers count in
ticks, and a stored frame lasts a whole number of them.
"""

SAMPLE_RATE = 16_000
TICKS_PER_SECOND = 100
SAMPLES_PER_TICK = SAMPLE_RATE // TICKS_PER_SECOND

Interval = tuple[float, float]  # a start and an end, in seconds


def to_ticks(seconds: float) -> int:
    return round(seconds * TICKS_PER_SECOND)


def to_milliseconds(ticks: int) -> int:
    return ticks * 1000 // TICKS_PER_SECOND


def to_seconds(ticks: int) -> float:
    return ticks / TICKS_PER_SECOND


def clock(time_s: float) -> str:
    minutes, tenths = divmod(round(10 * time_s), 600)
    return f"{minutes // 60}:{minutes % 60:02}:{tenths / 10:04.1f}"
