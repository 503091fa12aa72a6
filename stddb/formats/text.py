"""The one place that turns a file's bytes into text, however an editor saved it."""

import codecs
import gzip
import io
import re
import zlib
from contextlib import suppress
from pathlib import Path

from stddb.errors import StddbError, first_line
from stddb.formats.code_pages import guess_encoding
from stddb.runtime.progress import counted, log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MOST_UNPACKED = 256 << 20
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]{1,20})["']""")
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
    """The file's text with plain line ends: Unicode, or else a code page that is guessed."""
    return decode_text(path, read_unpacked(path))


def decode_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    if data.startswith(b"PK\x03\x04"):
        raise StddbError(f"{path}: this is a workbook or an archive; save it as CSV")
    try:
        text = data.decode(encoding) if encoding else _decode(path, data)
    except UnicodeError as error:
        cause = f"not text in {encoding or 'a known encoding'}; save it as UTF-8"
        raise StddbError(f"{path}: {cause}") from error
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


def _decode(path: Path, data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if 4 * data.count(0) > len(data):
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        if b"\0" in data:
            raise
        line = data.count(b"\n", 0, error.start) + 1
    if declared := _DECLARED.match(data):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode())
    text = data.decode("utf-8", "replace")
    strays = text.count("\ufffd")
    # Text in a code page is hardly ever valid UTF-8 by chance.
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * strays or b"\xef\xbb\xbf" in data[:3]:
        log.warning("%s, line %d: left out %s of no character", path, line, counted(strays, "byte"))
        return text.replace("\ufffd", "")
    if (guessed := guess_encoding(data)) is None:
        raise UnicodeError
    log.info(
        "%s: it is not Unicode, so it is read as %s", path, guessed.replace("cp12", "Windows-12")
    )
    return data.decode(guessed)
