"""Give a column of text the narrowest type that loses nothing, and say so where that is a guess."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

import pyarrow as pa

from stddb.formats.tables.delimited import header_key
from stddb.runtime.progress import log

# No leading zeros or plus signs, and no more digits than the type holds: such values are codes.
_INTEGER = r"-?(0|[1-9]\d{0,17})"
_DECIMAL = r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,2})?|-?\.\d+"
_DATE = r"\d{4}-\d\d-\d\d"
_LOCAL_DATE = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4})", re.ASCII)
_FRACTION = re.compile(r"-?\d+([.,])\d+", re.ASCII)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)  # or a fraction
_SPACED = re.compile(r"-?[1-9][0-9]{0,2}(\s[0-9]{3})+([.,][0-9]+)?")
_MONTHS = (
    "january february march april may june july august september october november december".split()
)
_NARROW = str.maketrans("０１２３４５６７８９．，－／：", "0123456789.,-/:")
_DATE_WORDS = re.compile(r"(?<![a-z])(date|datum|fecha|data|day|recorded|born)(?![a-z])|дата|日")
_SERIAL_ZERO = date(1899, 12, 30)
_SERIALS = range(3_000, 60_000)  # from 1908, above any year, to 2064
_MISSING = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL"}


def decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """Return the table's decimal mark, if its cells or its delimiter show which it is."""
    fractions = (_FRACTION.fullmatch(cell) for cell in cells if not _THOUSANDS.fullmatch(cell))
    marks = {fraction[1] for fraction in fractions if fraction}
    if delimiter == "," and not marks:
        return "."
    return marks.pop() if len(marks) == 1 else None


def typed_column(cells: list[str], place: str, mark: str | None) -> pa.Array:
    """Return cells as a column of their type.

    Empty cells are NULL; so are the usual marks for a missing value, except among text.
    """
    values = ["" if cell in _MISSING else cell.translate(_NARROW) for cell in cells]
    return (
        _numbers(values, place, mark)
        or _converted(values, "(?i:true|false)", lambda cell: cell.lower() == "true", pa.bool_())
        or iso_times(values)
        or _local_dates(values, place)
        or pa.array([cell or None for cell in cells], pa.string())
    )


def serial_dates(name: str, column: pa.Array, place: str) -> pa.Array | None:
    """Return the dates of a column that is headed as one, and holds Excel's counts of days."""
    if not (pa.types.is_integer(column.type) and _DATE_WORDS.search(header_key(name))):
        return None
    days = column.to_pylist()
    if not all(own in _SERIALS for own in days if own is not None):
        return None
    dates = [None if own is None else _SERIAL_ZERO + timedelta(own) for own in days]
    serial, first = next(pair for pair in zip(days, dates, strict=True) if pair[0])
    log.info("%s: its numbers are read as Excel's dates, so that %d is %s", place, serial, first)
    return pa.array(dates, pa.date32())


def reworded_column(cells: list[str]) -> pa.Array | None:
    """Dates such as 2024/05/21 and 21 May 2024, and numbers with spaces between their thousands."""
    values = ["" if cell in _MISSING else cell.translate(_NARROW) for cell in cells]
    if any(map(_SPACED.fullmatch, values)):
        joined = [re.sub(r"\s", "", v) if _SPACED.fullmatch(v) else v for v in values]
        return _numbers(joined, "", "," if any("," in value for value in joined) else ".")
    return _converted(values, ".*", _worded_date, pa.date32())


def _worded_date(value: str) -> date:
    if year_first := re.fullmatch(r"(\d{4})([./-])(\d\d?)\2(\d\d?)", value, re.ASCII):
        return date(int(year_first[1]), int(year_first[3]), int(year_first[4]))
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", value.lower()))
    months = [
        n
        for n, name in enumerate(_MONTHS, 1)
        for part in parts
        if part[2:] and name.startswith(part)
    ]
    numbers = sorted((part for part in parts if part.isdecimal()), key=len)
    if len(parts) != 3 or len(months) != 1 or len(numbers) != 2 or len(numbers[1]) != 4:
        raise ValueError(value)
    return date(int(numbers[1]), months[0], int(numbers[0]))


def iso_times(values: list[str]) -> pa.Array | None:
    with_time = _DATE + r"([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
    return _converted(values, _DATE, date.fromisoformat, pa.date32()) or _converted(
        values, with_time, datetime.fromisoformat, pa.timestamp("us")
    )


def _numbers(values: list[str], place: str, mark: str | None) -> pa.Array | None:
    marked = [value for value in values if "." in value or "," in value]
    is_unclear = bool(marked) and all(map(_THOUSANDS.fullmatch, marked))
    if is_unclear and mark and not any(mark in value for value in marked):
        log.warning(
            "%s: %r may hold a fraction or thousands, so it is kept as text", place, marked[0]
        )
        return None
    if not any("." in value for value in marked):
        values = [value.replace(",", ".") for value in values]
    column = _converted(values, _INTEGER, int, pa.int64())
    column = column or _converted(values, _DECIMAL, float, pa.float64())
    if column and is_unclear and mark is None:
        log.warning("%s: %r is read as a fraction, though it may hold thousands", place, marked[0])
    return column


def _local_dates(values: list[str], place: str) -> pa.Array | None:
    """Parse dates in a local form.

    With dots, the day comes first everywhere. Otherwise the column must show which does.
    """
    if not (filled := list(filter(None, values))) or not all(map(_LOCAL_DATE.fullmatch, filled)):
        return None

    def read(day: int, month: int) -> pa.Array | None:
        def convert(value: str) -> date:
            numbers = list(map(int, re.split("[./-]", value)))
            return date(numbers[2], numbers[month], numbers[day])

        return _converted(values, ".*", convert, pa.date32())

    day_first = read(0, 1)
    month_first = None if "." in filled[0] else read(1, 0)
    if day_first and month_first and day_first != month_first:
        log.warning(
            "%s: %r may begin with the day or the month, so it is kept as text; write 2024-05-31",
            place,
            filled[0],
        )
        return None
    return day_first or month_first


def _converted(
    values: list[str], pattern: str, convert: Callable[[str], Any], kind: pa.DataType
) -> pa.Array | None:
    if any(values) and all(re.fullmatch(pattern, value, re.ASCII) for value in values if value):
        with suppress(ValueError, OverflowError):  # shaped like a date, but not in the calendar
            return pa.array([convert(value) if value else None for value in values], kind)
    return None
