"""What can be asked, and the options of a search."""

import math
import os
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from stddb.audio.files import as_text
from stddb.errors import StddbError
from stddb.layers.front_end import Frames
from stddb.layers.indexes import MOST_PERMUTATIONS
from stddb.phonetics.languages import checked_language
from stddb.scoring.background import Background
from stddb.scoring.metrics import COST_RATIO

METHODS = ("auto", "suffix", "lattice", "words", "rails", "dtw")
EVEN_ODDS = 0.5  # the threshold for scores that are no probabilities
MOST_TAKES = 100
_SPARE_EFFORT = 2  # times a file's fair share, since a term may be said mostly in one
_SPAN = re.compile(r"(.+):(\d*\.?\d+)-(\d*\.?\d+)", re.DOTALL)
_WHOLE_RANGES = {"top_k": (1, 10**5), "beam": (1, 10**5), "permutations": (1, MOST_PERMUTATIONS)}
_RANGES = {
    "threshold": (0, 1),
    "cost_ratio": (0, 10**9),
    "max_cost": (0, 1),
    "min_similarity": (-1, 1),
    "min_density": (0, 1),
}


class Span(NamedTuple):
    """Part of a recording. With no channel, the one with the most speech there is meant."""

    recording_id: str
    start_s: float
    end_s: float
    channel: int | None = None

    def __str__(self) -> str:
        return f"{self.recording_id}:{self.start_s:.10g}-{self.end_s:.10g}"

    @classmethod
    def written(cls, text: str, channel: int | None) -> "Span":
        if not (parts := _SPAN.fullmatch(text)):
            raise StddbError(
                f"like {text!r}: write ID:START-END in seconds, as in tape-07:61.2-61.9"
            )
        return cls(parts[1], float(parts[2]), float(parts[3]), channel)

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Span":
        name, start, end, channel = map(given.get, cls._fields)
        if name is None or not (isinstance(start, Real) and isinstance(end, Real)):
            raise StddbError("a span needs a recording_id, and start_s and end_s in seconds")
        span = cls(str(name), float(start), float(end), channel)
        if not (math.isfinite(span.end_s - span.start_s) and span.start_s < span.end_s):
            raise StddbError(f"{span}: a span must end after it starts")
        return span


@dataclass(frozen=True, eq=False)
class SharedTake:
    """For the files of an archive: each distinct front end hears it once, and leaves it here."""

    path: Path | None
    span: Span | None = None  # of that file, if it is a whole recording
    heard: dict[Hashable, Frames] = field(default_factory=dict)

    def __str__(self) -> str:
        return str(self.span or self.path)


Take = Path | Span | SharedTake


class Typed(NamedTuple):
    name: str


class Phonetic(NamedTuple):
    name: str  # the phones, with spaces between


class Spoken(NamedTuple):
    name: str
    takes: tuple[Take, ...]

    @classmethod
    def parse(cls, example: Any, name: str | None = None) -> "Spoken":
        """A file or a span, or a list of them that are takes of one term."""
        takes: list[Take] = []
        for take in example if isinstance(example, list | tuple) else [example]:
            if isinstance(take, Mapping):
                takes.append(Span.parse(take))
            elif isinstance(take, str | os.PathLike):
                takes.append(Path(take))
            elif isinstance(take, SharedTake):
                takes.append(take)
            else:
                raise StddbError(f"an example must be the path of a sound file, not {take!r}")
        if not takes:
            raise StddbError("the list of takes is empty: give at least one sound file")
        if len(takes) > MOST_TAKES:
            raise StddbError(f"{name or takes[0]}: a query may have at most {MOST_TAKES} takes")
        return cls(as_text(name or " + ".join(map(str, takes))), tuple(takes))


Query = Typed | Phonetic | Spoken


@dataclass(frozen=True)
class Options:
    """See docs/reference.md. None leaves the choice to the method."""

    method: str = "auto"
    rerank: bool | None = None
    top_k: int = 20
    among: frozenset[str] | None = None
    threshold: float | None = None
    cost_ratio: float = COST_RATIO
    max_cost: float = 0.5
    exhaustive: bool | None = None
    features: str | None = None
    beam: int | None = None
    permutations: int | None = None
    min_similarity: float = 0.3
    min_density: float = 0.4
    language: str | None = None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Options":
        """An option given as None keeps its default."""
        names = [own.name for own in fields(cls)]
        if unknown := given.keys() - names:
            raise StddbError(f"unknown option {min(unknown)!r}: use {', '.join(names)}")
        return cls(**{name: _checked(name, v) for name, v in given.items() if v is not None})

    @property
    def share(self) -> float:
        """Of all that is searched. It is less than 1 in a file of an archive."""
        return 1.0

    @property
    def backgrounds(self) -> Mapping[Hashable, Background]:
        """For a spoken query in an archive: one for the files of each front end."""
        return {}

    def effort(self, usual: int, least: int) -> int:
        """How many places a stage keeps, for that share."""
        return max(least, round(usual * min(1.0, _SPARE_EFFORT * self.share)))


def _checked(name: str, value: Any) -> Any:
    if name == "among":
        ids = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return frozenset(as_text(str(recording_id)) for recording_id in ids)
    if name == "language":
        return checked_language(value)
    if name == "method" and str(value).lower() not in METHODS:
        raise StddbError(f"unknown method {value!r}: use {', '.join(METHODS)}")
    if name in ("method", "features"):
        return str(value).lower()
    if name in ("rerank", "exhaustive"):
        if value not in (True, False):
            raise StddbError(f"{name} must be true or false, not {value!r}")
        return bool(value)
    is_whole = name in _WHOLE_RANGES
    return checked_number(name, value, *(_WHOLE_RANGES | _RANGES)[name], is_whole=is_whole)


def checked_number(name: str, value: Any, least: int, most: int, *, is_whole: bool) -> Any:
    if not isinstance(value, Real) or not least <= float(value) <= most or (is_whole and value % 1):
        kind = "a whole number" if is_whole else "a number"
        raise StddbError(f"{name} must be {kind} from {least} to {most:,}, not {value!r}")
    return int(float(value)) if is_whole else float(value)
