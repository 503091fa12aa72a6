"""The XML of the Oral History Metadata Synchronizer. It holds WebVTT, or plain text."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from stddb.formats.annotations import Cue
from stddb.formats.transcripts.subtitles import parse_subtitles

_FOOTNOTES = re.compile(r"\[\[(footnotes?)\]\].*?(\[\[/\1\]\]|\Z)", re.DOTALL)


def parse_ohms(path: Path, root: Element) -> tuple[list[Cue], list[str]]:
    """The cues, and the name of the media. Its marks of each minute are too rough to be used."""
    media = [
        name for tag in ("file_name", "media_url") if (name := root.findtext(f".//{{*}}{tag}"))
    ]
    if (vtt := root.findtext(".//{*}vtt_transcript", "")).strip():
        return parse_subtitles(path, vtt), media
    text = _FOOTNOTES.sub("", root.findtext(".//{*}transcript", ""))
    return [Cue(0.0, math.inf, line) for line in text.split("\n") if line.strip()], media
