"""The paragraphs of a Word, OpenDocument, RTF or PDF file, without footnotes and page furniture."""

import io
import logging
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from stddb.errors import StddbError, first_line
from stddb.formats.text import MOST_UNPACKED
from stddb.formats.xml import local_name, parse_xml

EXTENSIONS = frozenset([".docx", ".odt", ".pdf", ".rtf", ".txt"])
MOST_PAGES = 5000
_BODIES = {"word/document.xml": "document", "content.xml": "document-content"}
_LEFT_OUT = {"del", "moveFrom", "Fallback", "instrText", "note", "annotation", "tracked-changes"}
_SPACES = {"tab": " ", "s": " ", "br": "\n", "line-break": "\n", "noBreakHyphen": "-"}
_PAGE_NUMBER = re.compile(
    r"\W*(page|p\.|seite|página)?\s*\d{1,3}(\s*(of|/)\s*\d+)?\W*", re.IGNORECASE
)
_PAGE_EDGE = 2  # lines at the top and at the bottom, where headers and footers stand


def document_text(path: Path, data: bytes) -> str | None:
    """None if it is none of those kinds."""
    if data.startswith(b"PK\x03\x04"):
        return _office_text(path, data)
    if data.startswith(b"%PDF"):
        return _pdf_text(path, data)
    if data.startswith(b"{\\rtf"):
        from striprtf.striprtf import rtf_to_text

        try:
            return rtf_to_text(data.decode("latin-1"), errors="replace").replace("|", " ")
        except (ValueError, LookupError, TypeError, OverflowError) as error:
            raise StddbError(f"{path}: damaged RTF ({first_line(error)})") from error
    return None


def paragraphs(text: str) -> list[str]:
    """Form feeds part the pages. A line at the edge of most pages is a header or a footer."""
    pages = [list(filter(None, map(str.strip, page.split("\n")))) for page in text.split("\f")]
    edges = [{*map(_shape, page[:_PAGE_EDGE] + page[-_PAGE_EDGE:])} for page in pages]
    counts = Counter(line for own in edges for line in own)
    furniture = {line for line, count in counts.items() if count > max(1, len(pages) / 3)}
    lines = (line for page in pages for line in page if _shape(line) not in furniture)
    joined = "\n".join(line for line in lines if not _PAGE_NUMBER.fullmatch(line))
    return re.sub(r"(?<=[^\W\d])-\n(?=[a-zß-ÿ])", "", joined).split("\n")


def _shape(line: str) -> str:
    return re.sub(r"\d+", "0", line)


def _office_text(path: Path, data: bytes) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            name = next((name for name in _BODIES if name in archive.namelist()), None)
            if name is None:
                raise StddbError(f"{path}: this is a workbook or an archive; save it as CSV")
            if archive.getinfo(name).file_size > MOST_UNPACKED:
                raise StddbError(f"{path}: it unpacks to over {MOST_UNPACKED >> 20} MB; split it")
            body = archive.read(name).decode("utf-8-sig", "replace")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise StddbError(f"{path}: a damaged document ({first_line(error)})") from error
    return "".join(_texts(parse_xml(path, body, _BODIES[name]), name == "content.xml"))


def _texts(element: Element, is_mixed: bool) -> Iterator[str]:
    """OpenDocument mixes text with its elements; Word keeps it in elements named t."""
    name = local_name(element)
    if name in _LEFT_OUT or (name == "r" and _is_raised_number(element)):
        return
    yield _SPACES.get(name, (element.text or "") if is_mixed or name == "t" else "")
    for child in element:
        yield from _texts(child, is_mixed)
        yield (child.tail or "") if is_mixed else ""
    yield "\n" if name in ("p", "h") else ""


def _is_raised_number(run: Element) -> bool:
    raised = run.find("{*}rPr/{*}vertAlign") is not None
    return raised and "".join(run.itertext()).strip().isdigit()


def _pdf_text(path: Path, data: bytes) -> str:
    from pypdf import PdfReader

    logging.getLogger("pypdf").setLevel(logging.CRITICAL)  # we report what matters
    try:
        pages = PdfReader(io.BytesIO(data)).pages
        texts = [page.extract_text() for page in pages] if len(pages) <= MOST_PAGES else None
    except Exception as error:  # a damaged PDF raises errors of every kind
        raise StddbError(f"{path}: a damaged or locked PDF ({first_line(error)})") from error
    if texts is None:
        raise StddbError(f"{path}: it has over {MOST_PAGES:,} pages; split it")
    if not any(map(str.strip, texts)):
        raise StddbError(f"{path}: this PDF has no text, only pictures; run OCR on it first")
    return "\f".join(texts).encode(errors="replace").decode()
