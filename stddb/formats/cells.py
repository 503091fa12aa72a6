"""Give a column of text the narrowest type that loses nothing."""

import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Any

import pyarrow as pa

# No leading zeros or plus signs, and no more digits than the type holds: such values are codes.
_INTEGER = r"-?(0|[1-9]\d{0,17})"
_DECIMAL = r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,2})?|-?\.\d+"
_DATE = r"\d{4}-\d\d-\d\d"
_MISSING = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL"}
_KINDS: list[tuple[str, Callable[[str], Any], pa.DataType]] = [
    (_INTEGER, int, pa.int64()),
    (_DECIMAL, float, pa.float64()),
    ("(?i:true|false)", lambda cell: cell.lower() == "true", pa.bool_()),
    (_DATE, date.fromisoformat, pa.date32()),
    (_DATE + r"([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?", datetime.fromisoformat, pa.timestamp("us")),
]


def typed_column(cells: list[str], *, decimal_commas: bool) -> pa.Array:
    """Empty cells are NULL; so are the usual marks for a missing value, except among text."""
    values = ["" if cell in _MISSING else cell for cell in cells]
    if decimal_commas and not any("." in value for value in values):
        values = [value.replace(",", ".") for value in values]
    for pattern, convert, kind in _KINDS:
        if any(values) and all(re.fullmatch(pattern, v, re.ASCII) for v in values if v):
            try:
                return pa.array([convert(value) if value else None for value in values], kind)
            except ValueError:  # shaped like a date, but not in the calendar
                break
    return pa.array([cell or None for cell in cells], pa.string())
