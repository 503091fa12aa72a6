"""What can be asked: a typed term, phones, a spoken example, a topic, or terms with operators."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from stddb.audio.files import as_text
from stddb.errors import StddbError
from stddb.layers.front_end import Frames
from stddb.layers.places import Span

MOST_TAKES = 100
TOPIC = "topic"  # as the method of a hit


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


class Topic(NamedTuple):
    """What is spoken of, in any words. Only the engine sees one."""

    text: str  # or a span, as ID:START-END, which stands for its words

    @property
    def name(self) -> str:
        """It differs from a term's, so that a passage and a word never share their marks."""
        return f"{TOPIC}: {self.text}"

    @classmethod
    def parse(cls, text: str) -> "Topic":
        return cls(" ".join(as_text(str(text)).removeprefix(f"{TOPIC}: ").split()))


class Spoken(NamedTuple):
    name: str
    takes: tuple[Take, ...]

    @classmethod
    def parse(cls, example: Any, name: str | None = None) -> "Spoken":
        """Parse a file or a span, or a list of them that are takes of one term."""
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
Query = Typed | Phonetic | Spoken | Compound | Topic


def key_of(node: Node) -> object:
    """Return what tells two nodes apart. As tuples, the term "B" would equal the phones "B"."""
    return repr(node)
