"""A Word document of plain paragraphs, in whichever direction their script runs."""

import io
import unicodedata

from stddb.formats.xml import legal_text

_AFTER_BIDI = "w:spacing", "w:ind", "w:jc"  # which the schema puts later in a paragraph's settings


class WordDocument:
    def __init__(self) -> None:
        import docx

        self._document = docx.Document()
        self._document.core_properties.author = self._document.core_properties.comments = ""

    def add(
        self,
        text: str,
        style: str | None = None,
        *,
        label: str = "",
        is_italic: bool = False,
        opens_page: bool = False,
    ) -> None:
        """Add a paragraph. ``label`` comes first, in bold."""
        from docx.oxml import OxmlElement

        paragraph = self._document.add_paragraph(style=style)
        paragraph.paragraph_format.page_break_before = opens_page or None
        if label:
            paragraph.add_run(legal_text(label)).bold = True
        run = paragraph.add_run(legal_text(f" {text}" if label else text))
        run.italic = is_italic or None
        if _runs_leftward(text):
            run.font.rtl = True
            settings = paragraph._p.get_or_add_pPr()
            settings.insert_element_before(OxmlElement("w:bidi"), *_AFTER_BIDI)

    def serialised(self) -> bytes:
        self._document.save(data := io.BytesIO())
        return data.getvalue()


def _runs_leftward(text: str) -> bool:
    kinds = list(map(unicodedata.bidirectional, text))
    return kinds.count("R") + kinds.count("AL") > kinds.count("L")
