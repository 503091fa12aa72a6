"""Saved searches."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from stddb.errors import StddbError
from stddb.formats.nist import KeywordList, ListedKeyword
from stddb.store.connection import Connection, insert, scalar, transaction

_HIT_COLUMNS = (
    "query, recording_id, channel, start_s, end_s, score, decision, rank, method, matched"
)
_NAMES = "(SELECT run FROM runs UNION ALL SELECT run FROM detections)"


class Run(NamedTuple):
    queries: list[str]
    options: dict[str, Any]
    hits: pa.Table
    keywords: KeywordList | None  # if the queries came from one


def run_names(connection: Connection) -> list[str]:
    return scalar(connection, f"SELECT list(DISTINCT run) FROM {_NAMES}") or []


def check_unused(connection: Connection, run: str) -> None:
    if not run.strip():
        raise StddbError("a run needs a name")
    if scalar(connection, f"SELECT 1 FROM {_NAMES} WHERE run = ? LIMIT 1", run):
        raise StddbError(
            f"there is already a run named {run!r}: choose another name, or delete its rows from "
            "runs and detections"
        )


def save_run(connection: Connection, run: str, contents: Run) -> None:
    check_unused(connection, run)
    queries, options, hits, keywords = contents
    options = options | ({"kwlist": keywords} if keywords else {})
    with transaction(connection):
        connection.execute(
            "INSERT INTO runs (run, created_at, queries, options) "
            "VALUES (?, make_timestamp(epoch_us(now())), ?, ?)",
            [run, queries, json.dumps(options, default=sorted)],
        )
        insert(connection, "detections", hits.append_column("run", pa.repeat(run, len(hits))))


def delete_run(connection: Connection, run: str) -> None:
    with transaction(connection):
        for table in ("runs", "detections", "verdicts"):
            connection.execute(f"DELETE FROM {table} WHERE run = ?", [run])


def read_run(connection: Connection, run: str) -> Run:
    """Read a run. One that SQL put in ``detections`` alone asked for what it found."""
    query = f"SELECT {_HIT_COLUMNS} FROM detections WHERE run = ? ORDER BY rowid"
    hits = connection.sql(query, params=[run]).to_arrow_table()
    rows = connection.execute("SELECT queries, options FROM runs WHERE run = ?", [run]).fetchall()
    queries, options = (rows[0][0], json.loads(rows[0][1])) if rows else ([], {})
    keywords = None
    if listed := options.pop("kwlist", None):
        keywords = KeywordList._make([*listed[:-1], list(map(ListedKeyword._make, listed[-1]))])
    return Run(list(dict.fromkeys([*queries, *hits["query"].to_pylist()])), options, hits, keywords)


def save_verdicts(connection: Connection, run: str, verdicts: Iterable[Mapping[str, Any]]) -> None:
    rows = [{"run": run, **verdict} for verdict in verdicts]
    names = dict.fromkeys(name for row in rows for name in row)
    with transaction(connection):
        connection.execute("DELETE FROM verdicts WHERE run = ?", [run])
        if rows:
            insert(connection, "verdicts", {n: [row.get(n) for row in rows] for n in names})
