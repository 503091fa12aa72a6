"""Answer a compound query from the hits of its leaves, once they are merged and calibrated."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from stddb.errors import StddbError
from stddb.formats.tables.judgments import Judgment, verdict_at
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.columns import number_column, text_column
from stddb.scoring import operators
from stddb.scoring.hits import Hits
from stddb.scoring.operators import Fulfilments
from stddb.search.decide import Scored
from stddb.search.explain import Trace
from stddb.search.query import Compound, Node, Operation, key_of
from stddb.store.member_names import DATABASE

LEAST_LEAF_SCORE = 0.01
MarksOf = Callable[[str, str], Sequence[Judgment]]  # of a query, in the database of that name


def combined(
    query: Compound, found: Mapping[object, Scored], least_score: float, marks_of: MarksOf
) -> Scored:
    """Combine the hits of a query's terms.

    ``found`` has each leaf's hits, by its key. Those below ``least_score`` are left out.
    """
    trace = Trace(leaf.trace for leaf in found.values())
    leaves = list(found.values())
    tables = [leaf.hits.slice(0, np.count_nonzero(leaf.scores >= least_score)) for leaf in leaves]
    rows = pa.concat_tables(tables)
    bounds = np.cumsum([0, *map(len, tables)])
    scores = np.concatenate([leaf.scores[: len(t)] for leaf, t in zip(leaves, tables, strict=True)])
    tracks, recordings = _numbered(rows)
    times_ms = (
        np.rint(1000 * np.array(rows[side].to_pylist())).astype(int)
        for side in ("start_s", "end_s")
    )
    places = Hits._make([tracks, *times_ms, scores])
    numbers = {key: np.arange(*bounds[n : n + 2].tolist()) for n, key in enumerate(found)}

    def matches(node: Node) -> Fulfilments:
        if not isinstance(node, Operation):
            return Fulfilments.of_leaf(
                places.take(numbers[key_of(node)]), numbers[key_of(node)], recordings
            )
        left, right = matches(node.left), matches(node.right)
        if node.operator == "NEAR":
            return operators.near(left, right, recordings, round(1000 * node.seconds))
        if key_of(node.left) == key_of(node.right) and node.operator != "NOT":
            return left
        if node.operator == "OR":
            return operators.either(left, right)
        return (operators.both if node.operator == "AND" else operators.without)(
            left, right, recordings
        )

    try:
        result, parts, _ = matches(query.root)
    except OverflowError:
        raise StddbError(
            f"{query.name!r}: too many pairs; make NEAR nearer, or search fewer recordings"
        ) from None
    result = result.scored(
        _with_marks(query, rows.take(number_column(parts[:, 0])), result, marks_of)
    )
    ranking = result.ranking()[: np.count_nonzero(result.scores >= least_score)]
    result = result.take(ranking)
    parts = parts[ranking]
    texts = rows["matched"].to_pylist()
    columns = {
        "query": text_column([query.name] * result.size),
        "start_s": number_column(result.starts_ms / 1000),
        "end_s": number_column(result.ends_ms / 1000),
        "matched": text_column(
            [
                " … ".join(filter(None, (texts[n] for n in dict.fromkeys(p)))) or None
                for p in parts.tolist()
            ]
        ),
    }
    hits = rows.take(number_column(parts[:, 0]))
    for name, column in columns.items():
        hits = hits.set_column(hits.column_names.index(name), name, column)
    trace.note("combine", len(rows), len(hits))
    are_probabilities = all(leaf.are_probabilities for leaf in leaves)
    return Scored(hits, result.scores, leaves[0].seconds, are_probabilities, False, trace)


def _numbered(rows: pa.Table) -> tuple[Ints, Ints]:
    """Return the track of each row, and the recording of each track. Both go in order of name."""
    names = [name for name in (DATABASE, "recording_id", "channel") if name in rows.column_names]
    named = list(zip(*(rows[name].to_pylist() for name in names), strict=True))
    tracks = {track: n for n, track in enumerate(sorted(set(named)))}
    recordings = {name: n for n, name in enumerate(dict.fromkeys(t[:-1] for t in tracks))}
    return np.array([tracks[t] for t in named], int), np.array(
        [recordings[t[:-1]] for t in tracks], int
    )


def _with_marks(query: Compound, rows: pa.Table, places: Hits, marks_of: MarksOf) -> Floats:
    """Return the scores, with 1 and 0 for the rows that a person has marked."""
    databases = rows[DATABASE].to_pylist() if DATABASE in rows.column_names else [""] * len(rows)
    marks = {name: marks_of(query.name, name) for name in set(databases)}
    if not any(marks.values()):
        return places.scores
    tracks = rows["recording_id"].to_pylist(), rows["channel"].to_pylist()
    spans = zip(databases, *tracks, places.starts_ms / 1000, places.ends_ms / 1000, strict=True)
    verdicts = np.array([verdict_at(marks[name], *place) for name, *place in spans], float)
    return np.where(np.isnan(verdicts), places.scores, verdicts)
