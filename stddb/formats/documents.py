"""The lines of a document of any kind, without its page numbers, headers and footers."""

import re
from collections import Counter
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.containers.office import office_text
from stddb.formats.containers.pdf import pdf_text
from stddb.formats.containers.rtf import rtf_text
from stddb.formats.labels import is_heading
from stddb.formats.tables.workbook import first_sheet, is_workbook
from stddb.runtime.progress import a_few, log

EXTENSIONS = frozenset([".docx", ".odt", ".pdf", ".rtf", ".txt"])
_PAGE_WORD = r"(page|p\.|seite|página)\s*\d{1,3}(\s*(of|/|von|de)\s*\d+)?|[-–] ?\d{1,3} ?[-–]"
_NAMED_PAGE = re.compile(rf"\W*?({_PAGE_WORD})\W*", re.IGNORECASE)
_PAGE_NUMBER = re.compile(r"[\[(]?\d{1,3}(\s*(of|/)\s*\d+)?[\])]?")
_PAGE_EDGE = 2  # lines at the top and at the bottom, where headers and footers stand
_WORD_97, _EXCEL_97 = (
    name.encode("utf-16-le") for name in ("WordDocument", "Workbook")
)  # its parts


def is_document(data: bytes) -> bool:
    return data.startswith((b"%PDF", b"{\\rtf")) or is_workbook(data)


def document_text(path: Path, data: bytes) -> str:
    """Return a document's text. A workbook gives its first sheet, as CSV."""
    unseen: list[str] = []
    if data.startswith(b"%PDF"):
        return pdf_text(path, data)
    if data.startswith(b"{"):
        text: str | None = rtf_text(path, data, unseen)
    elif data.startswith(b"PK"):
        text = office_text(path, data, unseen)
    elif _WORD_97 in data or _EXCEL_97 not in data:
        raise StddbError(
            f"{path}: it seems to be an old Word file, or a locked one; save it as .docx"
        )
    else:
        text = None
    if left := [part.strip()[:30] for part in unseen if part.strip()]:
        log.info("%s: left out footnotes, or hidden or deleted text: %s", path, a_few(left))
    return first_sheet(path, data) if text is None else text


def body_lines(path: Path, text: str) -> list[str]:
    """Form feeds part the pages. A line that recurs at their edges is a header or a footer."""
    pages = [[line for line in page.split("\n") if line.strip()] for page in text.split("\f")]
    edges = Counter(s for p in pages for s in {*map(_shape, p[:_PAGE_EDGE] + p[-_PAGE_EDGE:])})
    inner = Counter(_shape(line) for page in pages for line in page[_PAGE_EDGE:-_PAGE_EDGE])

    def is_furniture(line: str, *, is_at_edge: bool) -> bool:
        is_habit = edges[shape := _shape(line)] > max(1, len(pages) / 3, inner[shape])
        is_number = len(pages) > 1 and _PAGE_NUMBER.fullmatch(line.strip())
        is_running = is_at_edge and (is_number or (is_habit and not is_heading(line)))
        return bool(is_running or _NAMED_PAGE.fullmatch(line))

    kept, left = list[str](), list[str]()
    for page in pages:
        for n, line in enumerate(page):
            is_at_edge = not _PAGE_EDGE <= n < len(page) - _PAGE_EDGE
            (left if is_furniture(line, is_at_edge=is_at_edge) else kept).append(line.strip(" "))
    if left:
        log.info("%s: left out page numbers and headers: %s", path, a_few(dict.fromkeys(left)))
    return re.sub(r"(?<=[^\W\d])-\n(?=[a-zß-ÿ])", "", "\n".join(kept)).split("\n")


def _shape(line: str) -> str:
    return re.sub(r"\d+", "0", line.strip())
