"""What every reader of transcripts gives."""

import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.phonetics.timed_words import Hypothesis

LATEST_S = 2_000_000  # times are indexed as 32-bit milliseconds
LONGEST_WORD_S = 30  # where most last longer, the times are milliseconds


class Cue(NamedTuple):
    """Text that is timed only as a whole. An infinite end is the recording's."""

    start_s: float
    end_s: float
    text: str
    speaker: str | None = None
    channel: int = 1

    @property
    def is_untimed(self) -> bool:
        return self.start_s == 0 and math.isinf(self.end_s)


class Tier(NamedTuple):
    name: str
    cues: list[Cue]
    is_main: bool = True  # and not points, or a tier that hangs on another
    parent: str = ""
    is_speech: bool = False  # whether the transcript was read from it


class Said(NamedTuple):
    """All that a file says about one recording."""

    name: str
    parts: Sequence[Hypothesis | Cue]
    media: Sequence[str] = ()  # other names to know the recording by, the surest first
    is_timed: bool = True  # if not, its parts are cues to be found in the sound, in order
    tiers: Sequence[Tier] = ()  # as the file has them, to be given back


def seconds(value: object, place: str) -> float:
    """Return a time that a file gives as text or a number. Decimal commas are forgiven."""
    try:
        number = float(str(value).replace(",", "."))
    except ValueError:
        number = math.nan
    if not 0 <= number <= LATEST_S:
        raise StddbError(f"{place}: {str(value)[:40]!r} is not a time from 0 to {LATEST_S} seconds")
    return number + 0.0  # not -0


def span(start: object, end: object, place: str) -> tuple[float, float]:
    start_s, end_s = seconds(start, place), seconds(end, place)
    if end_s < start_s:
        raise StddbError(f"{place}: it ends at {end_s:g} s, before it starts")
    return start_s, end_s


def clock_seconds(written: str, place: str, unit_s: float = 1.0) -> float:
    """Return seconds from hours, minutes and seconds with colons between; or from a number of that
    unit.
    """
    parts = unicodedata.normalize("NFKC", written).strip().replace(",", ".").split(":")
    try:
        total = sum(float(part) * 60**power for power, part in enumerate(reversed(parts[-3:])))
    except ValueError:
        total = math.nan
    total *= unit_s if len(parts) == 1 else 1
    if not 0 <= total <= LATEST_S or len(parts) > 3:
        raise StddbError(f"{place}: {written[:40]!r} is not a time from 0 to {LATEST_S} seconds")
    return round(total, 6)
