"""Tie the SQL macros to Python.

Each function takes its arguments as JSON and returns a result beside a problem. SQL raises the
problem, so that the user reads one line and not a Python traceback.
"""

import json
import re
import threading
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any

import duckdb
import pyarrow as pa
from duckdb.func import ARROW, SPECIAL

from stddb.errors import StddbError
from stddb.search.options import OPTIONS
from stddb.search.udfs.functions import SUBJECTS, Arguments
from stddb.store.connection import Connection, literal, quoted, scalar, sql_files
from stddb.store.older_formats import WORK_SCHEMA, has_work_schema

_UNWRAP = """
    CREATE MACRO stddb_{name}(arguments) AS list_transform(
        [{function}(to_json(arguments)::VARCHAR)],
        lambda got: CASE WHEN got.problem IS NULL THEN got.result ELSE error(got.problem) END
    )[1]
"""
_OPTIONS = re.compile(r"\$(parameters|arguments)\(([\w ]+)\)")


class SqlFunctions:
    """Our macros and views, in a catalog of their own that lasts as long as an engine.

    It comes last on the search path, so whatever a user has called by one of our names comes first.
    """

    def __init__(
        self,
        root: Connection,
        answer: Callable[[str, list[Arguments]], list[Any]],
        results: Mapping[str, pa.Schema | pa.DataType],
    ) -> None:
        self._root = root
        self._answer = answer
        self._results = results
        # Connections to one file share its functions and catalogs, so each has names of its own.
        self._catalog = f"stddb_{uuid.uuid4().hex[:12]}"
        self._lock = threading.Lock()
        self._is_made = False

    def define(
        self,
        connection: Connection,
        views: str | None,
        create_views: Callable[[Connection, str, str], None] | None = None,
        first: str = "",
    ) -> None:
        """Put them on a connection's search path, and make them if it is the first.

        Args:
            views: the script of the views that differ between a file and an archive.
            first: what comes before the connection's own database on the path.
        """
        own = quoted(scalar(connection, "SELECT current_database()"))
        ours = f"{self._catalog}.main"
        theirs = f"{own}.main" + f",{own}.{WORK_SCHEMA}" * has_work_schema(connection)
        with self._lock:
            if not self._is_made:
                connection.execute(f"ATTACH ':memory:' AS {self._catalog} (READ_WRITE)")
                self._is_made = True
                connection.execute(f"SET search_path = {literal(theirs)}")
                if create_views:
                    create_views(connection, ours, own)
                connection.execute(f"SET search_path = {literal(f'{ours},{own}.main')}")
                self._make(connection, views)
        connection.execute(f"SET search_path = {literal(f'{first}{theirs},{ours}')}")

    def keep_on_path(self, connection: Connection) -> None:
        """Put them back on the search path, if a user's ``USE`` has replaced that."""
        with suppress(duckdb.Error):  # an aborted transaction allows nothing but ROLLBACK
            path = scalar(connection, "SELECT current_setting('search_path')")
            if self._catalog not in path:
                whole = f"{path or 'main'},{self._catalog}.main"
                connection.execute(f"SET search_path = {literal(whole)}")

    def close(self) -> None:
        with self._lock, suppress(duckdb.Error):
            if self._is_made:
                self._is_made = False
                self._root.execute(f"DETACH {self._catalog}")
                for name in self._results:
                    self._root.remove_function(f"{self._catalog}_{name}")

    def _make(self, connection: Connection, views: str | None) -> None:
        for name, schema in self._results.items():
            result = pa.list_(pa.struct(schema)) if isinstance(schema, pa.Schema) else schema
            kind = pa.struct({"result": result, "problem": pa.string()})
            self._root.create_function(
                f"{self._catalog}_{name}",
                _vectorised(partial(self._answer, name), schema),
                ["VARCHAR"],
                self._root.from_arrow(pa.table({"answer": pa.array([], kind)})).types[0],
                type=ARROW,
                null_handling=SPECIAL,
                side_effects=True,  # or EXPLAIN would run the search
            )
            connection.execute(_UNWRAP.format(name=name, function=f"{self._catalog}_{name}"))
        scripts = {path.name: path for path in sql_files("sql")}
        for name in filter(None, ("search.sql", "stages.sql", "terms.sql", views)):
            script = scripts[name].read_text(encoding="utf-8")
            connection.execute(_OPTIONS.sub(_options_sql, script))


def _options_sql(mark: re.Match[str]) -> str:
    """Write out ``$parameters(SUBJECTS)`` or ``$arguments(SUBJECTS)`` from the declared options."""
    names = [name for name, option in OPTIONS.items() if {*option.subjects} & {*mark[2].split()}]
    if mark[1] == "parameters":
        return ", ".join(f"{name} := NULL" for name in names)
    return ", ".join(
        f"{n}: stddb_among({n})" if n in ("among", "said_by") else f"{n}: {n}" for n in names
    )


def _vectorised(
    batch: Callable[[list[Arguments]], list[Any]], schema: pa.Schema | pa.DataType
) -> Callable[[pa.ChunkedArray], pa.Array]:
    def function(column: pa.ChunkedArray) -> pa.Array:
        rows = column.to_pylist()
        asked = {row: given for row in set(rows) if _has_subject(given := json.loads(row))}
        try:
            answered = dict(zip(asked, batch(list(asked.values())), strict=True))
        except StddbError as error:
            answered = dict.fromkeys(asked, error)
        answers = list(map(answered.get, rows))
        problems = pa.array(
            [str(a) if isinstance(a, StddbError) else None for a in answers], pa.string()
        )
        results = [None if isinstance(answer, StddbError) else answer for answer in answers]
        values = (
            _lists(results, schema) if isinstance(schema, pa.Schema) else pa.array(results, schema)
        )
        return pa.StructArray.from_arrays([values, problems], ["result", "problem"])

    return function


def _has_subject(given: Arguments) -> bool:
    """Return whether a row asks for anything. As elsewhere in SQL, NULL in gives nothing out."""
    subjects = [given[name] for name in SUBJECTS if name in given]
    if {"term", "example"} <= given.keys():  # explain_search takes any one of them
        subjects = [subject for subject in subjects if subject is not None] or [None]
    spans = [subject for subject in subjects if isinstance(subject, dict)]
    return None not in subjects + [v for span in spans for k, v in span.items() if k != "channel"]


def _lists(tables: list[pa.Table | None], schema: pa.Schema) -> pa.Array:
    filled = [schema.empty_table() if table is None else table for table in tables]
    columns = [column.combine_chunks() for column in pa.concat_tables(filled).columns]
    offsets = list(accumulate(map(len, filled), initial=0))
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays(columns, schema.names))
