"""The account of a search that ``--explain`` gives: what each stage took in, gave out and cost."""

import time
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from stddb.runtime.arrays import Floats
from stddb.search.candidates.table import Candidates
from stddb.search.stages.context import Search, Stage

STEP_SCHEMA = pa.schema(
    {
        "step": pa.int32(),
        "stage": pa.string(),
        "candidates_in": pa.int64(),
        "candidates_out": pa.int64(),
        "ms": pa.float64(),
    }
)


class Trace:
    """A stage that runs for several spellings, files or queries has the sum of them."""

    def __init__(self, parts: Iterable["Trace"] = ()) -> None:
        self._totals: dict[str, Floats] = {}
        for part in parts:
            for stage, figures in part._totals.items():
                self._totals[stage] = self._totals.get(stage, 0) + figures
        self._since = time.perf_counter()

    def note(self, stage: str, taken: int, given: int) -> None:
        """Record a stage that began when the last one ended, or when this trace was made."""
        before = self._since
        self._since = time.perf_counter()
        figures = np.array([taken, given, 1000 * (self._since - before)])
        self._totals[stage] = self._totals.get(stage, 0) + figures

    def run(self, stages: Iterable[Stage], search: Search, found: Candidates) -> Candidates:
        for stage in stages:
            taken = found.size
            found = stage(search, found)
            self.note(stage.__name__, taken, found.size)
        return found

    def table(self) -> pa.Table:
        rows = (
            (step, stage, int(taken), int(given), round(ms, 3))
            for step, (stage, (taken, given, ms)) in enumerate(self._totals.items(), 1)
        )
        named = [dict(zip(STEP_SCHEMA.names, row, strict=True)) for row in rows]
        return pa.Table.from_pylist(named, STEP_SCHEMA)
