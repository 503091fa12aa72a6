"""The one place that turns a file's bytes into text, however an editor saved it."""

import gzip
import io
import re
import zlib
from contextlib import suppress
from pathlib import Path

from stddb.errors import StddbError, first_line
from stddb.runtime.progress import counted, log

# The library often cannot tell the Latin code pages apart. Of those that tie, the first is taken.
_ENCODINGS = """cp1252 cp1250 cp1254 cp1257 cp1251 koi8_r cp1253 cp1255 cp1256 cp874 cp932 gb18030
    cp950 cp949 euc_jp utf_16 utf_32 utf_16_le utf_16_be""".split()
_TIED = 0.02
MOST_UNPACKED = 256 << 20
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w-]{1,20})["']""")
_ADVICE = "save it as UTF-8, or give 'stddb import' its --encoding"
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
    """Return a file's bytes, gunzipped if need be, whatever it is called."""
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
    """Return the file's text with plain line ends."""
    return decode_text(path, read_unpacked(path))


def decode_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    if data.startswith(b"PK\x03\x04"):
        raise StddbError(f"{path}: this is a workbook or an archive; save it as CSV")
    try:
        text = data.decode(encoding) if encoding else _decode(path, data)
    except UnicodeError as error:
        cause = f"not text in {encoding or 'a known encoding'}; {_ADVICE}"
        raise StddbError(f"{path}: {cause}") from error
    if "\0" in text:
        raise StddbError(f"{path}: not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = re.sub("(?<!\r)\r+\n", "\n", text).replace("\r", "\n")
    return _CODE_FENCE.sub("", text) if "```" in text else text


def _read_up_to(file: io.BufferedIOBase, most: int) -> bytes | None:
    """Return None if there is more. A pipe or a gzip stream does not say how long it is."""
    parts = []
    size = 0
    while part := file.read(1 << 20):
        if (size := size + len(part)) > most:
            return None
        parts.append(part)
    return b"".join(parts)


def _decode(path: Path, data: bytes) -> str:
    declared = _DECLARED.match(data)
    if b"\0" not in data:  # which UTF-16 has, though it may pass for UTF-8
        for encoding in ("utf-8", *([declared[1].decode()] if declared else [])):
            with suppress(LookupError, UnicodeError):
                return data.decode(encoding)
        text = data.decode("utf-8", "replace")
        strays = text.count("\ufffd")
        # Text in a code page is hardly ever valid UTF-8 by chance, so this is damaged UTF-8.
        if sum(not character.isascii() for character in text) >= 2 * strays:
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            log.warning(
                "%s, line %d: left out %s of no character", path, line, counted(strays, "byte")
            )
            return text.replace("\ufffd", "")
    return _guessed(path, data)


def _guessed(path: Path, data: bytes) -> str:
    from charset_normalizer import from_bytes

    matches = list(from_bytes(data, cp_isolation=_ENCODINGS, preemptive_behaviour=False))
    if not matches:
        raise UnicodeError
    best = matches[0]
    tied = [m for m in matches if max(m.chaos - best.chaos, best.coherence - m.coherence) <= _TIED]
    encoding = min((name for m in tied for name in m.could_be_from_charset), key=_ENCODINGS.index)
    title = encoding.replace("cp12", "Windows-12")
    if len(tied) > 1:
        log.warning(
            "%s: its encoding is unclear and is taken for %s; if not, %s", path, title, _ADVICE
        )
    elif not encoding.startswith("utf"):
        log.info("%s: it is not Unicode, so it is read as %s", path, title)
    return data.decode(encoding)
