"""NIST's files for keyword search: kwlist, ECF and kwslist, and their names of 2006."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

from stddb.errors import StddbError
from stddb.formats.annotations import seconds
from stddb.formats.text import read_text
from stddb.formats.xml import attribute, parse_xml, xml_text

KWLIST_SIGNATURE = re.compile(r"\s*<(\?xml|!|kwlist|termlist)")


class ListedKeyword(NamedTuple):
    kwid: str
    text: str
    facts: dict[str, str]


class KeywordList(NamedTuple):
    name: str
    language: str
    ignores_case: bool
    keywords: list[ListedKeyword]


class Excerpt(NamedTuple):
    file: str
    channel: str
    start_s: float
    end_s: float
    counts_half: bool


class Detection(NamedTuple):
    kwid: str
    file: str
    channel: str
    start_s: float
    end_s: float
    score: float
    decision: bool


def read_kwlist(path: Path) -> KeywordList:
    root, keywords = parse_xml(path, read_text(path), "kwlist", "termlist"), []
    for node in (node for node in root if node.tag in ("kw", "term")):
        text = " ".join((node.findtext("kwtext") or node.findtext("termtext") or "").split())
        facts = {
            fact.findtext("name", ""): fact.findtext("value", "") for fact in node.iter("attr")
        }
        keywords.append(ListedKeyword(node.get("kwid") or node.get("termid") or text, text, facts))
    ignores_case = root.get("compareNormalize", "lowercase") == "lowercase"
    return KeywordList(path.name, root.get("language", "unknown"), ignores_case, keywords)


def read_ecf(path: Path) -> list[Excerpt]:
    excerpts = []
    for node in parse_xml(path, read_text(path), "ecf").iter("excerpt"):
        name = re.sub(r"^.*[/\\]|\.\w+$", "", attribute(path, node, "audio_filename"))
        excerpts.append(Excerpt(name, *_place(path, node), node.get("source_type") == "splitcts"))
    if not excerpts:
        raise StddbError(f"{path}: it has no excerpts")
    return excerpts


def read_kwslist(path: Path) -> list[Detection]:
    detections = []
    for group in parse_xml(path, read_text(path), "kwslist", "stdlist"):
        kwid = attribute(path, group, "kwid", "termid")
        for node in group:
            score, decision = (attribute(path, node, name) for name in ("score", "decision"))
            is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", score)
            if not (is_number and math.isfinite(float(score)) and decision in ("YES", "NO")):
                raise StddbError(f"{path}: a hit of {kwid} needs a numeric score, and YES or NO")
            place = attribute(path, node, "file"), *_place(path, node)
            detections.append(Detection(kwid, *place, float(score), decision == "YES"))
    return detections


def kwslist_text(keywords: KeywordList, hits: Mapping[str, Iterable[Mapping[str, Any]]]) -> str:
    """``hits`` by query. Every YES must outscore every NO, so each gets half of the range."""
    root = Element(
        "kwslist", kwlist_filename=keywords.name, system_id="stddb", language=keywords.language
    )
    for kwid, text, _ in keywords.keywords:
        group = SubElement(root, "detected_kwlist", kwid=kwid, search_time="0", oov_count="NA")
        for hit in hits.get(text, ()):
            score = 0.5 + hit["score"] / 2 if hit["decision"] else 0.4999 * hit["score"]
            SubElement(
                group,
                "kw",
                file=hit["recording_id"],
                channel=str(hit["channel"]),
                tbeg=f"{hit['start_s']:.3f}",
                dur=f"{hit['end_s'] - hit['start_s']:.3f}",
                score=f"{score:.10f}",
                decision="YES" if hit["decision"] else "NO",
            )
    return xml_text(root)


def _place(path: Path, node: Element) -> tuple[str, float, float]:
    start_s, duration_s = (
        seconds(attribute(path, node, name), str(path)) for name in ("tbeg", "dur")
    )
    return attribute(path, node, "channel"), start_s, round(start_s + duration_s, 6)
