"""The XML of the Pangloss Collection. Translations and glosses are no speech."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

from stddb.formats.annotations import Cue, span
from stddb.formats.faults import readable

_SPOKEN_KINDS = "ortho", None, "phono", "phone"  # of a FORM, the best first


def parse_pangloss(path: Path, root: Element) -> tuple[list[Cue], list[str]]:
    """Return the sentences of a text or the entries of a word list, and the links to the sound."""

    def read(numbered: tuple[int, Element]) -> Cue:
        number, unit = numbered
        said = _form(unit) or " ".join(map(_form, unit.iterfind("W")))
        audio = unit.find("AUDIO")
        if audio is None:
            return Cue(0.0, math.inf, said, unit.get("who") or None)
        times = span(audio.get("start"), audio.get("end"), f"{path}, sentence {number}")
        return Cue(*times, said, unit.get("who") or None)

    units = root.findall("S") or root.findall("W")
    links = [link for node in root.iter("SOUNDFILE") if (link := node.get("href"))]
    return readable(read, enumerate(units, 1)), links


def _form(unit: Element) -> str:
    """Return a sentence's or a word's own text; or else a word's, from its morphemes."""
    forms = {form.get("kindOf"): "".join(form.itertext()) for form in unit.findall("FORM")[::-1]}
    kinds = (kind for kind in (*_SPOKEN_KINDS, *forms) if forms.get(kind, "").strip())
    return forms.get(next(kinds, "")) or "".join(map(_form, unit.iterfind("M")))
