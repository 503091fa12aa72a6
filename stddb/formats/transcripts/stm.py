"""NIST's STM: ``recording channel speaker start end [<labels>] words``, one segment a line."""

import re
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Said, span
from stddb.formats.faults import readable
from stddb.formats.transcripts.ctm import channel_numbers
from stddb.runtime.grouping import grouped

_ROW = re.compile(r"\s*(\S+)\s+(\S+)\s+(\S+)\s+([\d.]+)\s+([\d.]+)(?:\s+<[^<>]*>)?(?:\s+(.*))?")
_NOT_SPEECH = re.compile(r"ignore_time_segment_in_scoring|\(\d\)|\(%\w+\)|%\w+", re.IGNORECASE)
_ALTERNATIVES = re.compile(r"\{([^{}/]*)/[^{}]*\}")


def is_stm(path: Path, head: str) -> bool:
    """A CTM's fifth field is a word and its third a time; here a speaker comes before two times."""
    rows = [_ROW.fullmatch(line) for _, line in _lines(head)[:50]]
    has_text = [row for row in rows if row and re.search(r"[^\W\d]", row[6] or "")]
    is_ctm = all(re.fullmatch(r"[\d.]+", row[3]) for row in has_text) and path.suffix == ".ctm"
    return path.suffix.lower() == ".stm" or (2 * len(has_text) > len(rows) and not is_ctm)


def parse_stm(path: Path, text: str) -> list[Said]:
    def read(numbered: tuple[int, str]) -> tuple[str, tuple[str, Cue]]:
        place = f"{path}, line {numbered[0]}"
        if not (row := _ROW.fullmatch(numbered[1])):
            raise StddbError(f"{place}: expected 'recording channel speaker start end words'")
        said = _ALTERNATIVES.sub(r"\1", _NOT_SPEECH.sub("", row[6] or ""))
        return row[1], (row[2].upper(), Cue(*span(row[4], row[5], place), said, row[3]))

    found = []
    for name, rows in grouped(readable(read, _lines(text))).items():
        channels = channel_numbers({label for label, _ in rows})
        found.append(Said(name, [cue._replace(channel=channels[label]) for label, cue in rows]))
    return found


def _lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return [(number, line) for number, line in lines if line and not line.startswith(";;")]
