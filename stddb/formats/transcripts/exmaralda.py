"""EXMARaLDA's basic transcription, EXB."""

from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Tier, seconds, span
from stddb.formats.faults import readable


def parse_exmaralda(path: Path, root: Element) -> tuple[list[Tier], list[str]]:
    """The tiers, and the links to the media. A point with no time lies evenly between others."""
    points = list(root.iter("tli"))
    known = {n: seconds(p.get("time"), str(path)) for n, p in enumerate(points) if p.get("time")}
    if not known:
        raise StddbError(f"{path}: its timeline has no times; export its text, and import that")
    spread = np.interp(np.arange(len(points)), list(known), list(known.values())).tolist()
    times = dict(zip((point.get("id") for point in points), spread, strict=True))
    names = {node.get("id"): node.findtext("abbreviation") for node in root.iter("speaker")}

    def read(event: Element) -> Cue:
        place = f"{path}, the event at {event.get('start')}"
        return Cue(
            *span(times.get(event.get("start")), times.get(event.get("end")), place),
            event.text or "",
        )

    tiers = []
    for tier in root.iter("tier"):
        speaker = names.get(tier.get("speaker")) or tier.get("speaker")
        cues = [cue._replace(speaker=speaker) for cue in readable(read, tier.iter("event"))]
        name = tier.get("display-name") or tier.get("id", "")
        tiers.append(Tier(name, _whole_words(cues), tier.get("type") == "t"))
    return tiers, [
        unquote(url) for node in root.iter("referenced-file") if (url := node.get("url"))
    ]


def _whole_words(cues: list[Cue]) -> list[Cue]:
    """Where events end with a space, one that does not has been cut within a word."""
    if 2 * sum(cue.text.endswith(" ") for cue in cues) < len(cues):
        return cues
    whole: list[Cue] = []
    for cue in cues:
        if whole and whole[-1].end_s == cue.start_s and whole[-1].text[-1:].isalpha():
            whole[-1] = whole[-1]._replace(end_s=cue.end_s, text=whole[-1].text + cue.text)
        else:
            whole.append(cue)
    return whole
