"""Delimited tables as spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from stddb.errors import StddbError

_DELIMITERS = "\t,;|"
_HEADER_WITHIN = 10  # rows
_LONGEST_CELL = 1 << 24  # the transcript of a long interview is one cell

Row = tuple[int, list[str]]  # its line number, and its cells


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]  # each as wide as the header
    delimiter: str

    def column(self, *names: str) -> int | None:
        """The first of these columns that the table has."""
        keys = list(map(header_key, self.header))
        return next((keys.index(name) for name in names if name in keys), None)


def header_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def parse_table(path: Path, text: str, known_headers: Collection[str]) -> Table | None:
    """The table whose header holds one of ``known_headers``; None if there is none."""
    found = []
    for delimiter in _DELIMITERS:
        rows = [cells for _, cells in _split(path, text, delimiter, _HEADER_WITHIN + 1)]
        for place, cells in enumerate(rows[:_HEADER_WITHIN]):
            known = [n for n, cell in enumerate(cells) if header_key(cell) in known_headers]
            if known and not _is_data(rows, place, known):
                found.append((sum(map(bool, cells)), -place, delimiter))
    if not found:
        return None
    _, before, delimiter = max(found, key=lambda choice: choice[:2])
    return _table(path, _split(path, text, delimiter)[-before:], delimiter)


def _is_data(rows: list[list[str]], place: int, known: list[int]) -> bool:
    """Whether a row under a full one only happens to hold a header's word, such as "Audio"."""
    cells, others = rows[place], rows[:place] + rows[place + 1 :]
    is_under_full = any(sum(map(bool, row)) >= sum(map(bool, cells)) > 1 for row in rows[:place])
    is_repeated = all(any(row[n : n + 1] == [cells[n]] for row in others) for n in known)
    has_numbers = any(re.fullmatch(r"[\d.,:/-]+", cell) for cell in cells)
    return is_under_full and (is_repeated or (has_numbers and known[0] > 0))


def guess_table(path: Path, text: str) -> Table:
    """A table with unknown headers: the first row that is as full as most is the header."""

    def usual_width(delimiter: str) -> int:
        rows = _split(path, text, delimiter, 5 * _HEADER_WITHIN)
        return max(Counter(len(cells) for _, cells in rows).items(), key=lambda w: w[::-1])[0]

    if not re.sub(rf"[\s\"{_DELIMITERS}]", "", text):
        raise StddbError(f"{path}: the file is empty")
    delimiter = max(_DELIMITERS, key=usual_width)
    rows = _split(path, text, delimiter)
    filled = [sum(map(bool, cells)) for _, cells in rows[:_HEADER_WITHIN]]
    return _table(path, rows[filled.index(max(filled)) :], delimiter)


def _table(path: Path, rows: list[Row], delimiter: str) -> Table:
    header = rows[0][1]
    for line, cells in rows[1:]:
        if any(cells[len(header) :]):
            raise StddbError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}; "
                f"put quotes around text that holds {delimiter!r}"
            )
    padding = [""] * len(header)
    return Table(
        header, [(n, (cells + padding)[: len(header)]) for n, cells in rows[1:]], delimiter
    )


def _split(path: Path, text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """The rows that are not blank. Quotes are plain text in a file that does not pair them."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
        lines = (line.rstrip(" \n") + "\n" for line in io.StringIO(text))
        reader = csv.reader(
            lines, delimiter=delimiter, quoting=quoting, skipinitialspace=True, strict=True
        )
        rows: list[Row] = []
        try:
            for cells in reader:
                if any(stripped := [cell.strip() for cell in cells]):
                    rows.append((reader.line_num, stripped))
                if len(rows) == most:
                    break
        except csv.Error:
            continue
        return rows
    raise StddbError(f"{path}: a cell is longer than {_LONGEST_CELL} characters")
