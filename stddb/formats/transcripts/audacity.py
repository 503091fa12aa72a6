"""Audacity's labels: a start, an end and text, with tabs between."""

import re
from collections.abc import Iterable
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, clock_seconds, span
from stddb.formats.faults import readable

SIGNATURE = re.compile(r"\s*\d+[.,]\d+ *\t *\d+[.,]\d+ *(\t|\n|$)")


def parse_labels(path: Path, text: str) -> list[Cue]:
    def read(numbered: tuple[int, str]) -> Cue:
        place, (start, *rest) = f"{path}, line {numbered[0]}", numbered[1].split("\t", 2)
        if not rest:
            raise StddbError(f"{place}: expected start, end and text, with tabs")
        return Cue(*span(start, rest[0], place), "".join(rest[1:]))

    lines = enumerate(map(str.strip, text.split("\n")), 1)
    # A line that begins with a backslash is a range of frequencies.
    return readable(read, (pair for pair in lines if pair[1] and not pair[1].startswith("\\")))


def parse_htk_labels(path: Path, text: str) -> list[Cue]:
    """The same with spaces between. Whole numbers count tenths of a microsecond."""
    rows = [(n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    unit_s = 1e-7 if all(time.isdecimal() for _, row in rows for time in row[:2]) else 1.0

    def read(numbered: tuple[int, list[str]]) -> Cue:
        place, (start, end, label, *_) = f"{path}, line {numbered[0]}", [*numbered[1], "", ""]
        times = (clock_seconds(time, place, unit_s) for time in (start, end))
        return Cue(*span(next(times), next(times), place), label)

    return readable(read, rows)


def labels_text(cues: Iterable[Cue]) -> str:
    return "".join(f"{cue.start_s:.6f}\t{cue.end_s:.6f}\t{cue.text}\n" for cue in cues)
