"""Audacity's labels: a start, an end and text, with tabs between."""

import re
from collections.abc import Iterable
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, span

SIGNATURE = re.compile(r"\s*\d+[.,]\d+ *\t *\d+[.,]\d+ *(\t|\n|$)")


def parse_labels(path: Path, text: str) -> list[Cue]:
    cues = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith("\\"):  # that is a range of frequencies
            start, *rest = line.split("\t", 2)
            if not rest:
                raise StddbError(f"{path}, line {number}: expected start, end and text, with tabs")
            cues.append(Cue(*span(start, rest[0], f"{path}, line {number}"), "".join(rest[1:])))
    return cues


def labels_text(cues: Iterable[Cue]) -> str:
    return "".join(f"{cue.start_s:.6f}\t{cue.end_s:.6f}\t{cue.text}\n" for cue in cues)
