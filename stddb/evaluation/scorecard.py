"""Figures for a whole search, and for groups of its terms or recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from stddb.errors import StddbError
from stddb.evaluation.hit_alignment import Judged
from stddb.formats.tables.delimited import header_key
from stddb.runtime.grouping import grouped
from stddb.scoring.metrics import Curves, Figures, curves, figures

Facts = Mapping[str, Mapping[str, Any]]  # by column, and then by query or recording
_SCHEMA = pa.schema(
    [("by", pa.string()), ("value", pa.string())]
    + [
        (name, pa.float64() if empty is None else pa.int64())
        for name, empty in Figures()._asdict().items()
    ]
)


@dataclass(frozen=True)
class Scorecard:
    queries: Mapping[str, Judged]
    durations_s: Mapping[str, float]  # by recording
    term_facts: Facts
    recording_facts: Facts = field(default_factory=dict)

    def table(self, by: Sequence[str], cost_ratio: float) -> pa.Table:
        """The first row is for everything."""
        groups = [("all", None, list(self.queries), None)] + [
            g for name in by for g in self._groups(name)
        ]
        rows = []
        for column, value, queries, among in groups:
            seconds = sum(self.durations_s[name] for name in among or self.durations_s)
            trials = [self.queries[query].trial(among) for query in queries]
            rows.append(
                {"by": column, "value": value, **figures(trials, seconds, cost_ratio)._asdict()}
            )
        return pa.Table.from_pylist(rows, _SCHEMA)

    def curves(self) -> Curves:
        return curves(
            [query.trial() for query in self.queries.values()], sum(self.durations_s.values())
        )

    def _groups(self, asked: str) -> list[tuple[str, Any, list[str], Any]]:
        for column, values in self.term_facts.items():
            if header_key(column) == header_key(asked):
                groups = grouped((str(values.get(query, "")), query) for query in self.queries)
                return [(column, value, groups[value], None) for value in sorted(groups)]
        for column, values in self.recording_facts.items():
            if header_key(column) == header_key(asked):
                texts = {
                    name: "" if values.get(name) is None else str(values[name])
                    for name in self.durations_s
                }
                groups = grouped((text, name) for name, text in texts.items())
                return [
                    (column, value, list(self.queries), set(groups[value]))
                    for value in sorted(groups)
                ]
        columns = ", ".join([*self.term_facts, *self.recording_facts])
        raise StddbError(f"cannot group by {asked!r}: use {columns}, or a column of --terms FILE")
