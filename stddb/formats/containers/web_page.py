"""HTML, as noScribe, oTranscribe and Word save it."""

import re
from html.parser import HTMLParser
from typing import NamedTuple

from stddb.formats.containers.office import row_text

SIGNATURE = re.compile(r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html)", re.I | re.S)
_BLOCKS = frozenset("p div br li dt dd h1 h2 h3 h4 h5 h6 blockquote section article table".split())
_UNSEEN = frozenset("script style title del s rt rp sup template nav".split())
_NOSCRIBE = re.compile(r"ts_(\d{1,10})_(\d{1,10})(?:_.*)?")


class WebPage(NamedTuple):
    text: str
    timed: list[tuple[int, int, str]]  # noScribe's passages, with their milliseconds
    media: list[str]


def read_web_page(source: str) -> WebPage:
    (parser := _PageParser()).feed(source)
    parser.close()
    ends = [first for first, _, _ in parser.anchors[1:]]
    timed = [
        (start_ms, end_ms, "".join(parser.parts[first:end]))
        for (first, start_ms, end_ms), end in zip(parser.anchors, [*ends, None], strict=False)
    ]
    return WebPage("".join(parser.parts), timed, parser.media)


class _PageParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.parts: list[str] = []
        self.anchors: list[tuple[int, int, int]] = []  # the first part of each, and its times
        self.media: list[str] = []
        self._unseen: list[str] = []
        self._cells: list[int] = []  # the first part of each
        self._is_stamp = self._keeps_lines = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        self._is_stamp = "timestamp" in given.get("class", "")
        self._keeps_lines |= tag == "pre"
        if tag in _UNSEEN:
            self._unseen.append(tag)
        elif tag == "meta" and given.get("name") == "audio_source":
            self.media += filter(None, [given.get("content")])
        elif tag == "a" and (times := _NOSCRIBE.fullmatch(given.get("name", ""))):
            self.anchors.append((len(self.parts), int(times[1]), int(times[2])))
        elif tag in ("td", "th"):
            self._cells.append(len(self.parts))
        elif tag == "tr":
            self._end_row()
        elif tag in _BLOCKS:
            self.parts.append("\n")

    def handle_endtag(self, tag: str) -> None:
        self._is_stamp = False
        self._keeps_lines &= tag != "pre"
        if tag in self._unseen:
            self._unseen.remove(tag)
        elif tag in ("tr", "table"):
            self._end_row()
        elif tag in _BLOCKS:
            self.parts.append("\n")

    def handle_data(self, data: str) -> None:
        if not self._unseen:
            text = data if self._keeps_lines else re.sub(r"\s+", " ", data)
            self.parts.append(f" [{text.strip(' []')}] " if self._is_stamp else text)

    def _end_row(self) -> None:
        if firsts := self._cells:
            bounds = zip(firsts, [*firsts[1:], None], strict=True)
            self.parts[firsts[0] :] = [row_text(["".join(self.parts[a:b]) for a, b in bounds])]
        self._cells = []
