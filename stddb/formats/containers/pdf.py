"""The text of a PDF file, with form feeds between its pages."""

import io
import logging
from pathlib import Path

from stddb.errors import StddbError, first_line
from stddb.runtime.progress import counted, log

MOST_PAGES = 5000


def pdf_text(path: Path, data: bytes) -> str:
    from pypdf import PdfReader
    from pypdf.errors import FileNotDecryptedError

    logging.getLogger("pypdf").setLevel(logging.CRITICAL)  # we report what matters
    try:
        pages = PdfReader(io.BytesIO(data)).pages
        texts = [page.extract_text() for page in pages] if len(pages) <= MOST_PAGES else None
    except FileNotDecryptedError as error:
        raise StddbError(f"{path}: this PDF needs a password; save a copy without one") from error
    except Exception as error:  # a damaged PDF raises errors of every kind
        raise StddbError(f"{path}: a damaged or locked PDF ({first_line(error)})") from error
    if texts is None:
        raise StddbError(f"{path}: it has over {MOST_PAGES:,} pages; split it")
    if (blank := sum(not text.strip() for text in texts)) == len(texts):
        raise StddbError(f"{path}: this PDF has no text, only pictures; run OCR on it first")
    if blank:
        log.warning("%s: there is no text on %s, which may need OCR", path, counted(blank, "page"))
    return "\f".join(texts).encode(errors="replace").decode()
