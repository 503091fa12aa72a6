"""ELAN's annotation format, EAF."""

import mimetypes
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import count, pairwise
from pathlib import Path
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Tier, seconds, span
from stddb.formats.faults import readable
from stddb.formats.xml import attribute, xml_text

_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}


def parse_elan(path: Path, root: Element) -> tuple[list[Tier], list[str]]:
    """The tiers, and the links to the media, sound before video and relative before absolute."""
    media = sorted(
        root.iter("MEDIA_DESCRIPTOR"), key=lambda node: "audio" not in node.get("MIME_TYPE", "")
    )
    origin_s = (
        seconds(media[0].get("TIME_ORIGIN", 0), f"{path}, TIME_ORIGIN") / 1000 if media else 0
    )
    spans, tiers = _spans(path, root), []

    def read(pair: tuple[int, Element]) -> tuple[int, Cue]:
        place = f"{path}, annotation {(name := pair[1].get('ANNOTATION_ID', ''))}"
        if name not in spans:
            raise StddbError(f"{place} refers to nothing that has a time")
        start_s, end_s = (origin_s + ms / 1000 for ms in spans[name])
        speaker = nodes[pair[0]].get("PARTICIPANT", "").strip() or None
        return pair[0], Cue(
            *span(start_s, end_s, place), pair[1].findtext("ANNOTATION_VALUE", ""), speaker
        )

    nodes = list(root.iter("TIER"))
    for node in nodes:
        parent = node.get("PARENT_REF", "")
        tiers.append(Tier(node.get("TIER_ID", ""), [], not parent, parent))
    annotations = (
        (n, annotation)
        for n, node in enumerate(nodes)
        for annotation in node.iterfind("ANNOTATION/*")
    )
    for n, cue in readable(read, annotations):
        tiers[n].cues.append(cue)
    links = [
        os.path.normpath(os.path.join(folder, unquote(url).removeprefix("file:")))
        for node in media
        for name, folder in (("RELATIVE_MEDIA_URL", path.resolve().parent), ("MEDIA_URL", ""))
        if (url := node.get(name))
    ]
    return tiers, links


def _spans(path: Path, root: Element) -> dict[str, tuple[float, float]]:
    """In milliseconds. Annotations that refer to one other share its span equally."""
    times, spans = _slot_times(path, root), {}
    for node in root.iter("ALIGNABLE_ANNOTATION"):
        first, second = (attribute(path, node, f"TIME_SLOT_REF{n}") for n in (1, 2))
        if first in times and second in times:
            spans[attribute(path, node, "ANNOTATION_ID")] = times[first], times[second]
    children = defaultdict(list)
    for tier in root.iter("TIER"):
        siblings = defaultdict(list)
        for node in tier.iter("REF_ANNOTATION"):
            siblings[node.get("ANNOTATION_REF")].append(attribute(path, node, "ANNOTATION_ID"))
        for parent, names in siblings.items():
            children[parent].append(names)
    waiting = list(spans)
    while waiting:
        for names in children.pop(parent := waiting.pop(), ()):
            edges = np.linspace(*spans[parent], len(names) + 1).tolist()
            spans.update(zip(names, pairwise(edges), strict=True))
            waiting += names
    return spans


def _slot_times(path: Path, root: Element) -> dict[str, float]:
    """Slots with no time are spread over the chain of annotations that joins two that have one."""
    times = {}
    for slot in root.iter("TIME_SLOT"):
        if (value := slot.get("TIME_VALUE")) is not None:
            if not re.fullmatch(r"\d{1,10}", value.strip()):
                raise StddbError(f"{path}: time slot {slot.get('TIME_SLOT_ID')} has no valid time")
            times[attribute(path, slot, "TIME_SLOT_ID")] = float(value)
    for tier in sorted(root.iter("TIER"), key=lambda tier: "PARENT_REF" in tier.attrib):
        following = {
            node.get("TIME_SLOT_REF1", ""): node.get("TIME_SLOT_REF2", "")
            for node in tier.iter("ALIGNABLE_ANNOTATION")
        }
        for first in [slot for slot in following if slot in times]:
            chain = [first, following.pop(first)]
            while chain[-1] not in times and chain[-1] in following:
                chain.append(following.pop(chain[-1]))
            if chain[-1] in times:
                spread = np.linspace(times[first], times[chain[-1]], len(chain)).tolist()
                times.update(zip(chain, spread, strict=True))
    return times


def elan_text(tiers: Sequence[Tier], media: Path | None, folder: Path, kind: str = "hit") -> str:
    """``folder`` is where the file will lie, for the relative link."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    root = Element(
        "ANNOTATION_DOCUMENT", _SCHEMA, AUTHOR="stddb", DATE=now, FORMAT="3.0", VERSION="3.0"
    )
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if media is not None:
        kind = mimetypes.guess_type(media.name)[0] or "audio/*"
        link = SubElement(
            header, "MEDIA_DESCRIPTOR", MEDIA_URL=media.absolute().as_uri(), MIME_TYPE=kind
        )
        if media.drive == folder.absolute().drive:
            link.set(
                "RELATIVE_MEDIA_URL", "./" + quote(Path(os.path.relpath(media, folder)).as_posix())
            )
    order, numbers = SubElement(root, "TIME_ORDER"), count(1)
    slots: list[tuple[int, str]] = []
    for tier in tiers:
        parent = SubElement(root, "TIER", LINGUISTIC_TYPE_REF=kind, TIER_ID=tier.name)
        for cue, n in zip(tier.cues, numbers, strict=False):
            node = SubElement(
                SubElement(parent, "ANNOTATION"), "ALIGNABLE_ANNOTATION", ANNOTATION_ID=f"a{n}"
            )
            for side, time_s in enumerate(cue[:2], 1):
                node.set(f"TIME_SLOT_REF{side}", name := f"ts{len(slots) + 1}")
                slots.append((round(1000 * time_s), name))
            SubElement(node, "ANNOTATION_VALUE").text = cue.text
    for time_ms, name in sorted(slots):
        SubElement(order, "TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(time_ms))
    SubElement(
        root,
        "LINGUISTIC_TYPE",
        GRAPHIC_REFERENCES="false",
        LINGUISTIC_TYPE_ID=kind,
        TIME_ALIGNABLE="true",
    )
    return xml_text(root)
