"""All the marks that people have made, as a list of queries and as hits."""

from typing import Any

import pyarrow as pa

from stddb.engine.base import Engine
from stddb.exporting.results import as_hits
from stddb.formats.tables.judgments import Judgment, query_key, standing

_PLACE = pa.schema(
    {
        "query": pa.string(),
        "recording_id": pa.string(),
        "channel": pa.int32(),
        "start_s": pa.float64(),
        "end_s": pa.float64(),
        "decision": pa.bool_(),
        "score": pa.float64(),
    }
)


def tallies(engine: Engine) -> list[dict[str, Any]]:
    return [
        {"query": marks[0].query, "right": sum(m.correct for m in marks), "all": len(marks)}
        for _, marks in sorted(_by_query(engine).items())
    ]


def marked_hits(engine: Engine, query: str) -> pa.Table:
    """Return those of one query; or of all, if it is empty."""
    by_query = sorted(_by_query(engine).items())
    marks = [m for key, found in by_query if not query or key == query_key(query) for m in found]
    rows = [dict(zip(_PLACE.names, (*m, float(m.correct)), strict=True)) for m in marks]
    return as_hits(pa.Table.from_pylist(rows, _PLACE), engine.locator())


def _by_query(engine: Engine) -> dict[tuple[str, ...], list[Judgment]]:
    found: dict[tuple[str, ...], list[Judgment]] = {}
    for reader, chosen in engine.each_file():
        for key, marks in reader.corpus().judgments.items():
            own = (m._replace(recording_id=chosen.full_id(m.recording_id)) for m in standing(marks))
            found.setdefault(key, []).extend(own)
    return {key: sorted(marks, key=lambda mark: mark[1:5]) for key, marks in found.items()}
