"""Excel and OpenDocument workbooks."""

import csv
import io
import zipfile
from datetime import date, datetime, time
from pathlib import Path

from stddb.errors import StddbError, first_line
from stddb.formats.text import MOST_UNPACKED

_ZIP = b"PK\x03\x04"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, b"\xd0\xcf\x11\xe0"))


def first_sheet(path: Path, data: bytes) -> str:
    """The first sheet that has anything in it, as CSV. Formulas give their saved values."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist() if data.startswith(_ZIP) else []
        if sum(member.file_size for member in members) > MOST_UNPACKED:
            raise StddbError(f"{path}: it unpacks to over {MOST_UNPACKED >> 20} MB; save it as CSV")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = (book.get_sheet_by_name(name).to_python() for name in book.sheet_names)
        rows = next(filter(None, sheets), [])
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise StddbError(f"{path}: unreadable ({first_line(error)}); save it as CSV") from error
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
        map(_as_text, row) for row in rows
    )
    return text.getvalue()


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return cell.isoformat() if isinstance(cell, date) else str(cell)
