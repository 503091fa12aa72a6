"""Write a table of results as aligned text, CSV, JSON or Parquet."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain
from typing import Any, TextIO

import pyarrow as pa
from rich.cells import cell_len

from stddb.errors import StddbError

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def write_results(table: pa.Table, kind: str, output: TextIO) -> None:
    writers = {"table": _aligned, "csv": _csv, "json": _json, "parquet": _parquet}
    writers[kind](table, output)
    output.flush()


def without_guard(cell: str) -> str:
    """Text as it was before CSV kept it from being a formula."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def plain_rows(table: pa.Table) -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(10_000):
        yield from zip(*map(_values, batch.columns), strict=True)


def _values(column: pa.Array) -> list[Any]:
    try:
        return column.to_pylist()
    except (OverflowError, ValueError):  # Python has no date after 9999, nor one at infinity
        import duckdb

        with duckdb.connect() as connection:
            texts = connection.from_arrow(pa.table({"value": column})).select("value::VARCHAR")
            return [text for (text,) in texts.fetchall()]


def _aligned(table: pa.Table, output: TextIO) -> None:
    names = table.column_names
    lines = [[_CONTROL.sub(" ", name) for name in names]]
    lines += [list(map(_for_people, names, row)) for row in plain_rows(table)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    numeric = [
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        for kind in table.schema.types
    ]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = zip(line, gaps, numeric, strict=True)
        output.write("  ".join(g + c if right else c + g for c, g, right in cells).rstrip() + "\n")


def _for_people(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if name.endswith("_s") else f"{value:.3f}"
    return _CONTROL.sub(" ", as_text(value))


def as_text(value: Any) -> str:
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "" if value is None else str(value)


def _csv(table: pa.Table, output: TextIO) -> None:
    def cell(value: Any) -> str:
        # A leading apostrophe keeps a spreadsheet from running text as a formula.
        is_formula = isinstance(value, str) and _FORMULA.match(value)
        return f"'{value}" if is_formula else as_text(value)

    # The writer quotes only the characters of its own line ending, so it is given both.
    writer = csv.writer(line := io.StringIO(), lineterminator="\r\n")
    for row in chain([table.column_names], plain_rows(table)):
        line.truncate(line.seek(0))
        writer.writerow(map(cell, row))
        output.write(line.getvalue().removesuffix("\r\n") + "\n")


def _json(table: pa.Table, output: TextIO) -> None:
    names: list[str] = []
    for name in table.column_names:  # a join may repeat a name, which an object cannot
        repeats = (f"{name}_{n}" for n in range(1, table.num_columns + 1))
        names.append(next(form for form in (name, *repeats) if form not in names))
    objects = (dict(zip(names, map(_for_json, row), strict=True)) for row in plain_rows(table))
    lines = (json.dumps(row, ensure_ascii=False, default=str) for row in objects)
    output.write("[" + ",\n ".join(lines) + "]\n")


def _for_json(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == int(value) else float(value)
    if isinstance(value, list):
        return list(map(_for_json, value))
    if isinstance(value, dict):
        return {name: _for_json(member) for name, member in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _parquet(table: pa.Table, output: TextIO) -> None:
    import pyarrow.parquet

    if output.isatty():
        raise StddbError("Parquet is not text: send it to a file, as in '> hits.parquet'")
    pyarrow.parquet.write_table(table, output.buffer)
