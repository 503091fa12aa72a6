"""The one place that turns a file's bytes into text, however an editor saved it."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from stddb.errors import StddbError, first_line

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MOST_UNPACKED = 256 << 20
# No Western language has four such bytes in a row, or UTF-8's accents beside others.
_OTHER_ENCODING = re.compile(rb"[\xa1-\xff]{4}|(\x83.){3}|\xc3[\x80-\xbf]|\xe2\x80")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)  # around text pasted from a web page


def read_bytes(path: Path, most: int = MOST_UNPACKED) -> bytes:
    try:
        with path.open("rb") as file:
            data = _read_up_to(file, most) if path.stat().st_size <= most else None
    except OSError as error:
        raise StddbError(f"{path}: {first_line(error)}") from error
    if data is None:
        raise StddbError(f"{path}: it is over {most >> 20} MB, the limit for such a file")
    return data


def read_unpacked(path: Path) -> bytes:
    """Gunzipped if need be, whatever the file is called."""
    if not (data := read_bytes(path)).startswith(b"\x1f\x8b"):
        return data
    try:
        unpacked = _read_up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), MOST_UNPACKED)
    except (OSError, EOFError, zlib.error) as error:
        raise StddbError(f"{path}: its gzip data is damaged or cut short") from error
    if unpacked is None:
        raise StddbError(f"{path}: it unpacks to over {MOST_UNPACKED >> 20} MB; split it")
    return unpacked


def read_text(path: Path) -> str:
    """The file's text with plain line ends: UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode_text(path, read_unpacked(path))


def decode_text(path: Path, data: bytes) -> str:
    if data.startswith(b"PK\x03\x04"):
        raise StddbError(f"{path}: this is a workbook or an archive; save it as CSV")
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise StddbError(f"{path}: not text in a known encoding; save it as UTF-8") from error
    if "\0" in text:
        raise StddbError(f"{path}: not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = re.sub("(?<!\r)\r+\n", "\n", text).replace("\r", "\n")
    return _CODE_FENCE.sub("", text) if "```" in text else text


def _read_up_to(file: io.BufferedIOBase, most: int) -> bytes | None:
    """None if there is more. A pipe or a gzip stream does not say how long it is."""
    parts, size = [], 0
    while part := file.read(1 << 20):
        if (size := size + len(part)) > most:
            return None
        parts.append(part)
    return b"".join(parts)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if 4 * data.count(0) > len(data):
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if _OTHER_ENCODING.search(data):
            raise
        return data.decode("cp1252")
