"""ELAN's annotation format, EAF."""

import mimetypes
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import accumulate, count, pairwise
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Tier, seconds, span
from stddb.formats.faults import readable
from stddb.formats.xml import attribute, xml_text

_REFERRING = "association"  # a linguistic type
_ASSOCIATION = "Symbolic_Association"
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}


def parse_elan(path: Path, root: Element) -> tuple[list[Tier], list[str]]:
    """The tiers, and the links to the media, sound before video and relative before absolute."""
    origin_s = _origin_s(path, root)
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
        os.path.normpath(os.path.join(folder, form.removeprefix("file:")))
        for node in _media(root)
        for name, folder in (("RELATIVE_MEDIA_URL", path.resolve().parent), ("MEDIA_URL", ""))
        if (url := node.get(name))
        for form in dict.fromkeys([unquote(url), url])
    ]
    return tiers, links


def _media(root: Element) -> list[Element]:
    links = root.iter("MEDIA_DESCRIPTOR")
    return sorted(links, key=lambda node: "audio" not in node.get("MIME_TYPE", ""))


def _origin_s(path: Path, root: Element) -> float:
    origins = [node.get("TIME_ORIGIN", 0) for node in _media(root)]
    return seconds(origins[0], f"{path}, TIME_ORIGIN") / 1000 if origins else 0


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
        # ELAN takes a link for a path, and would look for a "%20" in the file's name.
        url = "file:///" + media.absolute().as_posix().removeprefix("/")
        mime_type = mimetypes.guess_type(media.name)[0] or "audio/*"
        link = SubElement(header, "MEDIA_DESCRIPTOR", MEDIA_URL=url, MIME_TYPE=mime_type)
        if media.drive == folder.absolute().drive:
            link.set("RELATIVE_MEDIA_URL", "./" + Path(os.path.relpath(media, folder)).as_posix())
    SubElement(root, "TIME_ORDER")
    _add_tiers(root, tiers, kind, 0)
    return xml_text(root)


def elan_with_tiers(path: Path, root: Element, tiers: Sequence[Tier]) -> str:
    """Return someone's own document with more tiers, whose names it must not have yet."""
    if root.find("TIME_ORDER") is None:
        raise StddbError(f"{path}: it has no TIME_ORDER")
    _add_tiers(root, tiers, "hit", _origin_s(path, root))
    for last in root.iterfind("HEADER/PROPERTY[@NAME='lastUsedAnnotationId']"):
        last.text = str(_last_number(root, "ANNOTATION_ID"))
    return xml_text(root)


def _add_tiers(root: Element, tiers: Sequence[Tier], kind: str, origin_s: float) -> None:
    order = next(root.iter("TIME_ORDER"))
    annotation_ids = (f"a{n}" for n in count(_last_number(root, "ANNOTATION_ID") + 1))
    slot_ids = (f"ts{n}" for n in count(_last_number(root, "TIME_SLOT_ID") + 1))
    taken = {node.get("LINGUISTIC_TYPE_ID") for node in root.iter("LINGUISTIC_TYPE")}
    kind = next(name for n in count() if (name := f"{kind}{n or ''}") not in taken)
    slots: list[tuple[int, str]] = []
    ids_by_tier: dict[str, dict[tuple[float, float], str]] = {}
    nodes = []
    types = {kind: {"TIME_ALIGNABLE": "true"}}
    for tier in tiers:
        ids = ids_by_tier[tier.name] = {}
        parents = ids_by_tier.get(tier.parent, {})
        spans = [(cue.start_s, cue.end_s) for cue in tier.cues]
        # A translation or a gloss has no times of its own: it refers to what it translates.
        refers = bool(spans) and len({*spans}) == len(spans) and all(s in parents for s in spans)
        node = Element(
            "TIER", LINGUISTIC_TYPE_REF=_REFERRING if refers else kind, TIER_ID=tier.name
        )
        nodes.append(node)
        if refers:
            node.set("PARENT_REF", tier.parent)
            types[_REFERRING] = {"TIME_ALIGNABLE": "false", "CONSTRAINTS": _ASSOCIATION}
        if len(speakers := {cue.speaker for cue in tier.cues}) == 1 and (who := speakers.pop()):
            node.set("PARTICIPANT", who)
        for cue, times, name in zip(tier.cues, spans, annotation_ids, strict=False):
            ids[times] = name
            tag = "REF_ANNOTATION" if refers else "ALIGNABLE_ANNOTATION"
            annotation = SubElement(SubElement(node, "ANNOTATION"), tag, ANNOTATION_ID=name)
            if refers:
                annotation.set("ANNOTATION_REF", parents[times])
            for side, time_s in enumerate(() if refers else times, 1):
                slots.append((max(0, round(1000 * (time_s - origin_s))), next(slot_ids)))
                annotation.set(f"TIME_SLOT_REF{side}", slots[-1][1])
            SubElement(annotation, "ANNOTATION_VALUE").text = cue.text
    _add_slots(order, sorted(slots))
    nodes += [
        Element("LINGUISTIC_TYPE", traits, GRAPHIC_REFERENCES="false", LINGUISTIC_TYPE_ID=name)
        for name, traits in types.items()
    ]
    place = max(n for n, own in enumerate(root) if own.tag in ("TIME_ORDER", "TIER")) + 1
    root[place:place] = nodes
    if _REFERRING in types:
        SubElement(root, "CONSTRAINT", DESCRIPTION="1-1 association", STEREOTYPE=_ASSOCIATION)


def _add_slots(order: Element, slots: list[tuple[int, str]]) -> None:
    """Keep the slots in time order. One that has no time stays after its forerunner."""
    times_ms = accumulate((int(slot.get("TIME_VALUE", 0)) for slot in order), max)
    new = [(ms, Element("TIME_SLOT", TIME_SLOT_ID=name, TIME_VALUE=str(ms))) for ms, name in slots]
    merged = sorted([*zip(times_ms, order, strict=True), *new], key=lambda pair: pair[0])
    order[:] = [slot for _, slot in merged]


def _last_number(root: Element, name: str) -> int:
    ids = (re.search(r"\d{1,9}$", node.get(name, "")) for node in root.iter())
    return max((int(digits[0]) for digits in ids if digits), default=0)
