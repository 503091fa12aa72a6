"""Excel and OpenDocument workbooks."""

import csv
import io
import re
import zipfile
import zlib
from datetime import date, datetime, time
from functools import partial
from pathlib import Path

from stddb.errors import StddbError, first_line
from stddb.formats.text import MOST_UNPACKED
from stddb.runtime.progress import a_few, log

_ZIP = b"PK\x03\x04"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,3})(\d{1,10})"[^<>]*(?<!/)>')
MOST_CELLS = 20_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, b"\xd0\xcf\x11\xe0"))


def first_sheet(path: Path, data: bytes) -> str:
    """Return the first sheet that has anything in it, as CSV. Formulas give their saved values."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(_ZIP):
            _check_size(path, zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = partial(book.get_sheet_by_name, load_merged_cells=False)
        filled = [name for name in book.sheet_names if sheet(name).height]
        rows = sheet(filled[0]).to_python() if filled else []
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        ValueError,
    ) as error:
        raise StddbError(f"{path}: unreadable ({first_line(error)}); save it as CSV") from error
    if filled[1:]:
        log.info("%s: only its first sheet is read, and not %s", path, a_few(filled[1:]))
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        map(_as_text, row) for row in rows
    )
    return text.getvalue()


def _check_size(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuse a sheet that is too large.

    A sheet is read as a full rectangle, so one stray cell in a far corner could fill memory.
    """
    if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED:
        raise StddbError(f"{path}: it unpacks to over {MOST_UNPACKED >> 20} MB; save it as CSV")
    for name in (name for name in archive.namelist() if "worksheets/" in name):
        rows = columns = 0
        for cell in _FILLED_CELL.finditer(archive.read(name)):
            column = sum((letter - 64) * 26**n for n, letter in enumerate(cell[1][::-1]))
            rows = max(rows, int(cell[2]))
            columns = max(columns, column)
            if rows * columns > MOST_CELLS:
                raise StddbError(
                    f"{path}: a sheet spans over {MOST_CELLS:,} cells, as far as "
                    f"{(cell[1] + cell[2]).decode()}; clear that, or save it as CSV"
                )


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return cell.isoformat() if isinstance(cell, date) else str(cell)
