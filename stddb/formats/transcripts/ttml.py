"""Timed Text (TTML, DFXP), and the two XML forms of YouTube's captions."""

import html
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, clock_seconds, seconds, span
from stddb.formats.faults import readable
from stddb.formats.xml import local_attributes, local_name
from stddb.runtime.progress import log

_READING_AIDS = "text", "textContainer", "delimiter"
_OFFSET = re.compile(r"([\d.]+)(h|ms|m|s|f|t)")


def parse_ttml(path: Path, root: Element) -> list[Cue]:
    rates = local_attributes(root)
    frame_s = 1 / (seconds(rates.get("frameRate", 30), f"{path}, frameRate") or 30)
    if ratio := re.fullmatch(
        r"([1-9]\d{0,5}) ([1-9]\d{0,5})", rates.get("frameRateMultiplier", "")
    ):
        frame_s *= int(ratio[2]) / int(ratio[1])
    ticks = rates.get("tickRate", "")
    tick_s = frame_s / max(1, seconds(rates.get("subFrameRate", 1), f"{path}, subFrameRate"))
    tick_s = tick_s if "frameRate" in rates else 1.0
    tick_s = 1 / int(ticks) if re.fullmatch(r"[1-9]\d{0,11}", ticks) else tick_s
    styles = map(local_attributes, root.iterfind(".//{*}style"))
    ruby_styles = {style.get("id", "") for style in styles if style.get("ruby") in _READING_AIDS}
    units = {"h": 3600, "m": 60, "s": 1, "ms": 0.001, "f": frame_s, "t": tick_s}
    agents = {
        local_attributes(agent).get("id"): "".join(agent.itertext()).strip()
        for agent in root.iterfind(".//{*}agent")
    }

    def time(written: str, place: str) -> float:
        if (offset := _OFFSET.fullmatch(written.strip())) and offset[1].count(".") < 2:
            return seconds(float("0" + offset[1]) * units[offset[2]], place)
        clock, frames = written.rsplit(":", 1) if written.count(":") == 3 else (written, "0")
        return clock_seconds(clock, place) + seconds(frames, place) * frame_s

    def has_whole_times(lineage: list[Element]) -> bool:
        """Return whether a caption would begin after its parent has ended, unless its times are
        whole.
        """
        timed = [given for given in map(local_attributes, lineage) if "begin" in given]
        with suppress(StddbError, KeyError, ValueError):
            *_, parent, innermost = timed
            low, high, begin = (
                time(t, "") for t in (parent["begin"], parent["end"], innermost["begin"])
            )
            return low <= begin < high <= low + begin
        return False

    def read(numbered: tuple[int, list[Element]]) -> Cue:
        """Return a caption as a cue.

        By the standard, each element's times count from the beginning of its parent.
        """
        start_s = 0.0
        end_s = math.inf
        place = f"{path}, caption {numbered[0]}"
        agent = None
        for given in map(local_attributes, numbered[1]):
            start_s = 0.0 if is_whole and "begin" in given else start_s
            if "end" in given:
                end_s = start_s + time(given["end"], place)
            start_s += time(given.get("begin", "0"), place)
            if "dur" in given:
                end_s = start_s + time(given["dur"], place)
            agent = given.get("agent", agent)
        times = (
            (seconds(start_s, place), end_s) if math.isinf(end_s) else span(start_s, end_s, place)
        )
        return Cue(*times, _text(numbered[1][-1], ruby_styles), agents.get(agent) or agent)

    if is_whole := any(map(has_whole_times, captions := list(_captions([root])))):
        log.info("%s: its times are read as whole ones, and not as counting from a parent's", path)
    return readable(read, enumerate(captions, 1))


def parse_youtube_xml(path: Path, root: Element) -> list[Cue]:
    def read(node: Element) -> Cue:
        names, unit_s = (("t", "d"), 0.001) if node.tag == "p" else (("start", "dur"), 1)
        start_s, length_s = (
            clock_seconds(node.get(name, "0"), str(path), unit_s) for name in names
        )
        return Cue(*span(start_s, start_s + length_s, str(path)), html.unescape(_text(node, set())))

    return readable(read, (*root.iter("p"), *root.iter("text")))


def _captions(lineage: list[Element]) -> Iterator[list[Element]]:
    """Yield each caption after its ancestors: a paragraph, or the timed spans of an untimed one."""
    element = lineage[-1]
    is_timed = not {"begin", "end", "dur"}.isdisjoint(element.attrib)
    has_spans = any("begin" in child.attrib for child in element)
    if local_name(element) in ("p", "span") and (is_timed or not has_spans):
        yield lineage
    elif local_name(element) != "head":
        for child in element:
            yield from _captions([*lineage, child])


def _text(element: Element, ruby_styles: set[str]) -> str:
    given = local_attributes(element)
    if given.get("ruby") in _READING_AIDS or ruby_styles.intersection(
        given.get("style", "").split()
    ):
        return ""
    if local_name(element) in ("br", "metadata"):
        return "\n"
    inner = (_text(child, ruby_styles) + (child.tail or "") for child in element)
    return (element.text or "") + "".join(inner)
