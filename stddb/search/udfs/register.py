"""Tie the SQL macros to Python.

Each function takes its arguments as JSON and returns a result beside a problem. SQL raises the
problem, so that the user reads one line and not a Python traceback.
"""

import json
import uuid
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import Any

import pyarrow as pa
from duckdb.func import ARROW, SPECIAL

from stddb.errors import StddbError
from stddb.search.batch import HIT_SCHEMA, answer_each
from stddb.search.process_pool import search
from stddb.search.queries import Options, Phonetic, Query, Spoken, Typed
from stddb.search.udfs import stages
from stddb.search.udfs.svm_rerank import svm_rerank
from stddb.store.connection import Connection, sql_files
from stddb.store.reader import Reader

Arguments = dict[str, Any]
Batch = Callable[[Reader, list[Arguments]], list[Any]]

_UNWRAP = """
    CREATE TEMP MACRO stddb_{name}(arguments) AS list_transform(
        [{function}(to_json(arguments)::VARCHAR)],
        lambda got: CASE WHEN got.problem IS NULL THEN got.result ELSE error(got.problem) END
    )[1]
"""
_SUBJECTS = ("term", "phones", "example", "span", "hits")


def register(connection: Connection, reader: Reader) -> dict[str, str]:
    """Returns the name that each function was given."""
    functions: dict[str, tuple[Batch, pa.Schema | None]] = {
        "search": (_search, HIT_SCHEMA),
        "pronounce": (partial(_stage, "pronounce"), stages.PRONUNCIATION_SCHEMA),
        "suffix_search": (partial(_stage, "suffix_search"), stages.MATCH_SCHEMA),
        "lsh_probe": (partial(_stage, "lsh_probe"), stages.NEIGHBOUR_SCHEMA),
        "svm_rerank": (_svm_rerank, HIT_SCHEMA),
        "dtw_score": (partial(_stage, "dtw_score"), None),
    }
    # Connections to one file share its functions, so each needs names of its own.
    names = {name: f"stddb_{name}_{uuid.uuid4().hex[:12]}" for name in functions}
    for name, (batch, schema) in functions.items():
        result = pa.float64() if schema is None else pa.list_(pa.struct(schema))
        empty = pa.table(
            {"answer": pa.array([], pa.struct({"result": result, "problem": pa.string()}))}
        )
        connection.create_function(
            names[name],
            _vectorised(partial(batch, reader), schema),
            ["VARCHAR"],
            connection.from_arrow(empty).types[0],
            type=ARROW,
            null_handling=SPECIAL,
            side_effects=True,  # or EXPLAIN would run the search
        )
    return names


def define_macros(connection: Connection, names: dict[str, str]) -> None:
    for name, function in names.items():
        connection.execute(_UNWRAP.format(name=name, function=function))
    for path in sql_files("sql"):
        connection.execute(path.read_text(encoding="utf-8"))


def _vectorised(
    batch: Callable[[list[Arguments]], list[Any]], schema: pa.Schema | None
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
        values = pa.array(results, pa.float64()) if schema is None else _lists(results, schema)
        return pa.StructArray.from_arrays([values, problems], ["result", "problem"])

    return function


def _has_subject(given: Arguments) -> bool:
    """As elsewhere in SQL, NULL in gives nothing out."""
    subjects = [given[name] for name in _SUBJECTS if name in given]
    spans = [subject for subject in subjects if isinstance(subject, dict)]
    return None not in subjects + [v for span in spans for k, v in span.items() if k != "channel"]


def _lists(tables: list[pa.Table | None], schema: pa.Schema) -> pa.Array:
    filled = [schema.empty_table() if table is None else table for table in tables]
    columns = [column.combine_chunks() for column in pa.concat_tables(filled).columns]
    offsets = list(accumulate(map(len, filled), initial=0))
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays(columns, schema.names))


def _search(reader: Reader, rows: list[Arguments]) -> list[Any]:
    def request(given: Arguments) -> tuple[Query, Options]:
        options = Options.parse({k: v for k, v in given.items() if k not in _SUBJECTS})
        if "example" in given:
            return Spoken.parse(given["example"]), options
        return Typed(given["term"]) if "term" in given else Phonetic(given["phones"]), options

    return search(reader, list(map(request, rows)))


def _svm_rerank(reader: Reader, rows: list[Arguments]) -> list[Any]:
    return answer_each(reader, svm_rerank, rows)


def _stage(name: str, reader: Reader, rows: list[Arguments]) -> list[Any]:
    return answer_each(reader, getattr(stages.Stages(), name), rows)
