"""What every source of words gives."""

from typing import NamedTuple


class Word(NamedTuple):
    channel: int
    start_s: float
    end_s: float
    text: str
    confidence: float | None = None
