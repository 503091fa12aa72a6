"""FieldWorks' interlinear texts, flextext. Phrases have times if they came by way of ELAN."""

import math
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from stddb.formats.annotations import Cue, clock_seconds, span
from stddb.formats.faults import readable

_TEXT = "item[@type='txt']"


def parse_flex(path: Path, text: Element) -> tuple[list[Cue], list[str]]:
    """The cues of one interlinear text, and the links to its media."""

    def read(numbered: tuple[int, Element]) -> Cue:
        phrase, place = numbered[1], f"{path}, phrase {numbered[0]}"
        words = (word.findtext(_TEXT, "") for word in phrase.iterfind("words/word"))
        said, speaker = phrase.findtext(_TEXT) or " ".join(words), phrase.get("speaker") or None
        offsets = [phrase.get(f"{side}-time-offset", "") for side in ("begin", "end")]
        if not all(offsets):
            return Cue(0.0, math.inf, said, speaker)
        start_s, end_s = (clock_seconds(ms, place, 0.001) for ms in offsets)
        return Cue(*span(start_s, end_s, place), said, speaker)

    links = [unquote(url) for node in text.iter("media") if (url := node.get("location"))]
    return readable(read, enumerate(text.iterfind(".//phrases/*"), 1)), links
