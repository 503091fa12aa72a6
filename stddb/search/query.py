"""What can be asked: a typed term, phones, a spoken example, or terms joined by operators."""

import math
import os
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from stddb.audio.files import as_text
from stddb.errors import StddbError
from stddb.layers.front_end import Frames

MOST_TAKES = 100
_SPAN = re.compile(r"(.+):(\d*\.?\d+)-(\d*\.?\d+)", re.DOTALL)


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
                f"the span {text!r}: write ID:START-END in seconds, as in tape-07:61.2-61.9"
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


class Operation(NamedTuple):
    operator: str  # OR, AND, NOT or NEAR
    left: "Node"
    right: "Node"
    seconds: float  # of NEAR


class Compound(NamedTuple):
    """Only the engine sees one. It searches for the leaves, and combines their hits."""

    name: str
    root: Operation


Node = Typed | Phonetic | Operation
Query = Typed | Phonetic | Spoken | Compound


def key_of(node: Node) -> object:
    """Return what tells two nodes apart. As tuples, the term "B" would equal the phones "B"."""
    return repr(node)
