"""Word and OpenDocument texts, as they are shown: without notes, or what is hidden or deleted."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from stddb.errors import StddbError, first_line
from stddb.formats.text import MOST_UNPACKED
from stddb.formats.xml import local_attributes, local_name, parse_xml

_NOT_TEXT = {"Fallback", "instrText", "pPr", "rt", "ruby-text"}
_UNSEEN = {"del", "moveFrom", "note", "annotation", "tracked-changes", "hidden-text"}
_SPACES = {"tab": "\t", "ptab": "\t", "s": " ", "noBreakHyphen": "-"}
_SPACES |= dict.fromkeys(("br", "cr", "line-break"), "\n")


def office_text(path: Path, data: bytes, unseen: list[str]) -> str | None:
    """None if it is no text document. ``unseen`` gets what is left out."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if (name := _main_part(path, archive)) is None:
                return None
            body = _part(path, archive, name)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise StddbError(f"{path}: a damaged document ({first_line(error)})") from error
    if body.find("{*}body/{*}spreadsheet") is not None:
        return None
    return "".join(_texts(body, unseen, is_mixed=local_name(body) != "document"))


def _main_part(path: Path, archive: zipfile.ZipFile) -> str | None:
    """Word on the web does not call it document.xml, so the package is asked."""
    names, related = archive.namelist(), []
    if "_rels/.rels" in names:
        links = _part(path, archive, "_rels/.rels")
        related = [
            n.get("Target", "") for n in links if n.get("Type", "").endswith("/officeDocument")
        ]
    candidates = (*(name.lstrip("/") for name in related), "word/document.xml", "content.xml")
    return next((n for n in candidates if n in names and not n.startswith(("xl/", "ppt/"))), None)


def _part(path: Path, archive: zipfile.ZipFile, name: str) -> Element:
    if archive.getinfo(name).file_size > MOST_UNPACKED:
        raise StddbError(f"{path}: it unpacks to over {MOST_UNPACKED >> 20} MB; split it")
    return parse_xml(path, archive.read(name).decode("utf-8-sig", "replace"))


def _texts(element: Element, unseen: list[str], *, is_mixed: bool) -> Iterator[str]:
    """OpenDocument mixes text with its elements; Word keeps it in elements named t."""
    name = local_name(element)
    if name in _UNSEEN or (name == "r" and _is_unspoken(element)):
        unseen.append("".join(element.itertext()))
    elif name in ("tr", "table-row"):
        cells = (
            "".join(_texts(cell, unseen, is_mixed=is_mixed)) for cell in element if _is_cell(cell)
        )
        yield row_text(list(cells))
    elif name not in _NOT_TEXT:
        yield _SPACES.get(name, (element.text or "") if is_mixed or name == "t" else "")
        for child in element:
            yield from _texts(child, unseen, is_mixed=is_mixed)
            yield (child.tail or "") if is_mixed else ""
        yield "\n" if name in ("p", "h") else ""


def row_text(cells: list[str]) -> str:
    """A cell of several paragraphs goes on in the rows below."""
    lines = [
        [re.sub(r"\s", " ", line) for line in cell.split("\n") if line.strip()] for cell in cells
    ]
    rows = range(max(map(len, lines), default=0))
    return "".join(
        "\t".join("".join(cell_lines[n : n + 1]) for cell_lines in lines) + "\n" for n in rows
    )


def _is_cell(element: Element) -> bool:
    return local_name(element) in ("tc", "sdt", "table-cell", "covered-table-cell")


def _is_unspoken(run: Element) -> bool:
    """Whether it is hidden, or is the raised number of a footnote."""
    styles = {local_name(s): local_attributes(s).get("val", "1") for s in run.iterfind("{*}rPr/*")}
    is_raised = styles.get("vertAlign") == "superscript"
    is_hidden = styles.get("vanish", "0") not in ("0", "false", "off")
    return is_hidden or (is_raised and "".join(run.itertext()).strip().isdigit())
