"""The user's own facts about recordings: CSV, TSV, JSON, JSON Lines, Parquet or Excel."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa

from stddb.audio.files import is_audio
from stddb.errors import StddbError, first_line
from stddb.formats.json_values import parse_values
from stddb.formats.tables.cells import (
    decimal_mark,
    iso_times,
    reworded_column,
    serial_dates,
    typed_column,
)
from stddb.formats.tables.delimited import guess_table, header_key, parse_table
from stddb.formats.tables.workbook import MOST_CELLS, first_sheet, is_workbook
from stddb.formats.text import decode_text, read_unpacked
from stddb.runtime.progress import counted, log

KEY_HEADERS = ("recording_id", "recording", "file", "filename", "file_name", "path", "audio", "id")


@dataclass(frozen=True)
class Metadata:
    path: Path
    keys: list[str]  # how each row names its recording
    columns: pa.Table
    as_text: pa.Table  # the same, with dates in words and spaced numbers as they were written


def read_metadata(path: Path) -> Metadata:
    """Read a table with a row for each recording.

    The recording is named by the first of ``KEY_HEADERS`` present; else by a column of sound files'
    names; else by the first column. An empty column is passed over.
    """
    table = _read_any(path)
    if table.num_rows == 0 or table.num_columns == 0:
        raise StddbError(f"{path}: the table has no rows")
    key = _key_column(table.column_names, [own.to_pylist() for own in table.slice(0, 50).columns])
    keys = ["" if value is None else str(value).strip() for value in table[key].to_pylist()]
    as_text = columns = table.remove_column(key)
    for n, column in enumerate(as_text.columns):
        is_text = pa.types.is_string(column.type)
        if is_text and (typed := reworded_column([cell or "" for cell in column.to_pylist()])):
            columns = columns.set_column(n, columns.column_names[n], typed)
    return Metadata(path, keys, columns, as_text)


def _key_column(names: list[str], columns: Sequence[Sequence[object]]) -> int:
    filled = [n for n, cells in enumerate(columns) if any(cell not in (None, "") for cell in cells)]
    keys = {header_key(names[n]): n for n in reversed(filled)}
    headed = (keys[name] for name in KEY_HEADERS if name in keys)
    of_files = (n for n in filled if all(is_audio(Path(str(c))) for c in columns[n] if c))
    return next(chain(headed, of_files, filled), 0)


def _read_any(path: Path) -> pa.Table:
    data = read_unpacked(path)
    if data.startswith(b"PAR1"):
        import pyarrow.parquet

        try:
            file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
            if file.metadata.num_rows * file.metadata.num_columns > MOST_CELLS:
                raise StddbError(
                    f"{path}: it has over {MOST_CELLS:,} cells; give a row a recording"
                )
            return file.read()
        except (pa.ArrowException, OSError) as error:
            raise StddbError(f"{path}: damaged Parquet ({first_line(error)})") from error
    text = first_sheet(path, data) if is_workbook(data) else decode_text(path, data)
    if text.lstrip().startswith(("[", "{")):
        return _from_json(path, text)
    table = parse_table(path, text, KEY_HEADERS) or guess_table(path, text)
    key = _key_column(table.header, list(zip(*(row for _, row in table.rows), strict=True)))
    columns = []
    # A row of units or of totals would otherwise decide the columns' types.
    if unnamed := {line for line, row in table.rows if not row[key] or _is_of_units(row)}:
        count = counted(len(unnamed), "row")
        log.info("%s: left out %s with no recording, from line %d", path, count, min(unnamed))
        table = replace(table, rows=[row for row in table.rows if row[0] not in unnamed])
    mark = decimal_mark(
        [cell for _, row in table.rows for cell in row[:key] + row[key + 1 :]], table.delimiter
    )
    for n, name in enumerate(table.header):
        cells = [row[n] for _, row in table.rows]
        if n == key:
            columns.append((name, pa.array(cells, pa.string())))
        elif name or any(cells):
            place = f"{path}, column {name!r}"
            typed = typed_column(cells, place, mark)
            columns.append((name, serial_dates(name, typed, place) or typed))
    return pa.Table.from_arrays([values for _, values in columns], [name for name, _ in columns])


def _is_of_units(row: list[str]) -> bool:
    return all(cell[0] + cell[-1] in ("()", "[]") for cell in row if cell)


def _from_json(path: Path, text: str) -> pa.Table:
    values = parse_values(path, text)
    rows = _json_rows(values[0]) if len(values) == 1 else values
    if not all(isinstance(row, dict) for row in rows):
        raise StddbError(f"{path}: expected a list of objects, one for each recording")
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: _json_column([row.get(name) for row in rows]) for name in names})


def _json_rows(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    members = list(value.values())
    if len(members) == 1 and isinstance(members[0], list):
        return members[0]
    if all(isinstance(member, dict) for member in members):
        return [{"recording_id": key, **member} for key, member in value.items()]
    return [value]


def _json_column(values: list[Any]) -> pa.Array:
    try:
        column = pa.array(values)
    except (pa.ArrowException, OverflowError):  # mixed kinds
        return pa.array([v if v is None or isinstance(v, str) else json.dumps(v) for v in values])
    if pa.types.is_string(column.type):  # JSON has no dates of its own
        return iso_times([value or "" for value in values]) or column
    return column
