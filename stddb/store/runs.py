"""Saved searches."""

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from stddb.errors import StddbError
from stddb.store.connection import Connection, insert, scalar, transaction


def check_unused(connection: Connection, run: str) -> None:
    if not run.strip():
        raise StddbError("a run needs a name")
    query = (
        "SELECT 1 FROM (SELECT run FROM runs UNION ALL SELECT run FROM detections) WHERE run = ?"
    )
    if scalar(connection, f"{query} LIMIT 1", run):
        raise StddbError(
            f"there is already a run named {run!r}: choose another name, or delete its rows from "
            "runs and detections"
        )


def save_run(
    connection: Connection, run: str, queries: list[str], options: Mapping[str, Any], hits: pa.Table
) -> None:
    with transaction(connection):
        connection.execute(
            "INSERT INTO runs VALUES (?, make_timestamp(epoch_us(now())), ?, ?)",
            [run, queries, json.dumps(options, default=sorted)],
        )
        insert(connection, "detections", hits.append_column("run", pa.repeat(run, len(hits))))
