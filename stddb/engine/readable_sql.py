"""Refuse SQL that takes rows from anything but tables, macros and a few harmless functions.

Table functions are allowed by name, since DuckDB keeps adding ones that change settings, run other
statements or read the database's own file.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import duckdb

from stddb.errors import StddbError
from stddb.store.connection import Connection, scalar

_LISTED = (
    "columns constraints databases functions indexes keywords schemas sequences tables types views"
)
_HARMLESS = {
    *("generate_series", "range", "repeat", "repeat_row", "unnest", "json_each", "json_tree"),
    *("pragma_show", "pragma_table_info", "pragma_version", "pg_timezone_names"),
    *(f"duckdb_{kind}" for kind in _LISTED.split()),
}
_MACROS = """
    SELECT list(lower(function_name)) FROM duckdb_functions()
    WHERE function_type = 'table_macro' AND NOT internal AND lower(function_name) NOT IN (
        SELECT function_name FROM duckdb_functions() WHERE internal
    )
"""
_WORD = re.compile(rb"\w+|.", re.DOTALL)
_AFTER_A_COLUMN = frozenset(b", ) ; USING GROUP ORDER LIMIT OFFSET JOIN".split())
_LIKE_A_FILE = re.compile(r"[./\\]")


def check_sources(connection: Connection, query: str) -> None:
    try:
        tree = json.loads(scalar(connection, "SELECT json_serialize_sql(?::VARCHAR)", query))
        nodes = list(_nodes(tree))
    except RecursionError as error:
        raise StddbError("the query is nested too deeply") from error
    if tree["error"]:
        raise StddbError(f"the query cannot be read: {tree['error_message']}")
    called = {
        n["function"].get("function_name", "").lower()
        for n in nodes
        if n.get("type") == "TABLE_FUNCTION"
    }
    if (others := called - _HARMLESS) and (others := others - {*scalar(connection, _MACROS)}):
        raise StddbError(f"here SQL cannot use {min(others)}(); 'stddb sql' in a terminal can")
    for node in nodes:
        if node.get("type") in ("BASE_TABLE", "SHOW_REF"):
            # DuckDB joins the parts of an unknown name, and tries that as a file.
            parts = [node.get(f"{part}_name", "") for part in ("catalog", "schema", "table")]
            may_be_file = node["type"] == "BASE_TABLE" and any(parts[:2])
            name = parts[2].lower()
            if (may_be_file or _LIKE_A_FILE.search(name)) and not _is_table(connection, parts):
                raise StddbError(f"here SQL reads only tables, and {parts[2][:60]!r} is none")


def with_listed_pivots(query: str) -> str:
    """Return a form to check. DuckDB makes several statements of a PIVOT with no list of values."""
    data, edits = query.encode(), list[tuple[int, bytes]]()
    tokens = [(at, _WORD.match(data, at)) for at, _ in duckdb.tokenize(query)]
    # At each depth of brackets: whether it is in a PIVOT, and where a column with no list began.
    levels: list[tuple[bool, int | None]] = [(False, None)]
    for at, word in [*((at, w[0].upper() if w else b"") for at, w in tokens), (len(data), b";")]:
        is_pivot, start = levels[-1]
        if is_pivot and word in _AFTER_A_COLUMN:
            edits += [(start, b" ("), (at, b"\n) IN (NULL) ")] if start else []
            levels[-1] = word in (b",", b"JOIN"), at + 1 if word == b"," else None
        if word in (b"(", b"[", b"{"):
            levels.append((False, None))
        elif word in (b")", b"]", b"}"):
            levels = levels[:-1] or levels
        elif word in (b"PIVOT", b"PIVOT_WIDER") or (is_pivot and word in (b"ON", b"IN")):
            levels[-1] = True, at + len(word) if word == b"ON" else None
    for at, inserted in sorted(edits, reverse=True):
        data = data[:at] + inserted + data[at:]
    return data.decode()


def _is_table(connection: Connection, parts: list[str]) -> bool:
    query = """
        SELECT count(*) FROM duckdb_columns() WHERE lower(table_name) = $3
            AND $1 IN ('', lower(database_name))
            AND $2 IN ('', lower(schema_name), lower(database_name))
    """
    return bool(scalar(connection, query, *map(str.lower, parts)))


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for child in (
        tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
    ):
        yield from _nodes(child)
