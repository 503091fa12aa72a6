"""What every stage is given beside the candidates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from stddb.layers.front_end import Frames
from stddb.search.candidates.table import Candidates
from stddb.search.options import SearchOptions
from stddb.search.scope import Scope
from stddb.search.term import Term

Value = TypeVar("Value")


@dataclass(frozen=True)
class Search:
    """A parsed query in one file. A typed term has one for each of its spellings."""

    name: str
    scope: Scope
    options: SearchOptions
    count: int  # how many hits the first pass is to find
    term: Term = field(default_factory=lambda: Term([]))
    takes: Sequence[Frames] = ()
    is_fused: bool = False  # whether it weighs every kind of evidence
    is_calibrated: bool = False  # whether its scores will be probabilities
    _computed: dict[Any, Any] = field(default_factory=dict, init=False)

    def once(self, compute: Callable[["Search"], Value]) -> Value:
        """Return ``compute(self)``, which several stages may need and only the first waits for."""
        if compute not in self._computed:
            self._computed[compute] = compute(self)
        return self._computed[compute]


Stage = Callable[[Search, Candidates], Candidates]
