"""Read lines and rows that give no exact times. Their words are later found in the sound."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from stddb.audio.clock import clock
from stddb.formats import own_marks
from stddb.formats.annotations import Cue
from stddb.formats.labels import is_heading, looks_like_a_name, stamp_seconds
from stddb.formats.tables.delimited import header_key
from stddb.runtime.progress import a_few, log

SPEAKER_HEADERS = frozenset(
    "speaker speaker_name speakers participant name who voice spkr spk talker".split()
)
TIME_HEADERS = frozenset(
    "time timestamp time_stamp timecode time_code start start_time in tc".split()
)
TEXT_HEADERS = (
    "text transcript transcription annotation word sentence content words utterance speech "
    "dialogue dialog caption"
).split()
_BY_A_PROGRAM = re.compile(
    r"transcribed (by|with) (https?://|otter|noscribe|turboscribe|atrain).*|transcription for \S+"
    r"|.{1,60} (started|stopped) transcription|this (editable )?transcript was (\w+ )?generated.*",
    re.IGNORECASE,
)
_TWO_TURNS = 100  # lines, at the most
_LONGEST_TITLE, _MOST_TITLES = 8, 6  # in words, and in lines


def cues_of_rows(path: Path, rows: Iterable[Sequence[str]]) -> list[Cue]:
    """Return the cues of a table or document. A line of a document is a row of one cell."""
    cues = [cue for cue in _cues(path, rows) if cue.text.strip()]
    first = next((n for n, cue in enumerate(cues[:_MOST_TITLES]) if _is_stamped(cue.text)), 0)
    first *= sum(_is_stamped(cue.text) for cue in cues[: first + _TWO_TURNS]) > 1
    is_title = all(len(cue.text.split()) <= _LONGEST_TITLE for cue in cues[:first]) and not any(
        cue.speaker or looks_like_a_name(cue.text.partition(":")[0])
        for cue in cues[first - 1 : first]
    )
    left = {n for n, cue in enumerate(cues) if _BY_A_PROGRAM.fullmatch(cue.text.strip())}
    if left := left | set(range(first * (is_title or first - 1 in left))):
        titles = (cues[n].text.strip()[:40] for n in sorted(left))
        log.info("%s: left out titles and a program's own lines: %s", path, a_few(titles))
    return [cue for n, cue in enumerate(cues) if n not in left]


def exported_texts(lines: Sequence[str]) -> dict[str, list[str]]:
    """Return the lines of each recording, if stddb wrote the document; and else nothing."""
    is_heading_line = [bool(own_marks.HEADING_LINE.fullmatch(line.strip())) for line in lines]
    titles = [
        n - 1 for n in range(1, len(lines)) if is_heading_line[n] and not is_heading_line[n - 1]
    ]
    if titles[:1] != [0]:
        return {}
    return {
        lines[title].strip(): [lines[n] for n in range(title + 1, end) if not is_heading_line[n]]
        for title, end in pairwise([*titles, len(lines)])
    }


def is_header(cells: Sequence[str]) -> bool:
    keys = set(map(header_key, cells))
    return bool(keys.intersection(TEXT_HEADERS) and keys & (SPEAKER_HEADERS | TIME_HEADERS))


def _is_stamped(line: str) -> bool:
    return is_heading(line) and bool(re.search(r"\d:\d\d", line))


def _cues(path: Path, rows: Iterable[Sequence[str]]) -> Iterator[Cue]:
    """Yield each row's cues. A row that names nobody goes on with the speaker of the row above."""
    keys = list[str]()
    speaker = None
    for row in rows:
        cells = [cell.strip() for cell in row]
        if is_header(cells):
            keys = list(map(header_key, cells))
            known = {*SPEAKER_HEADERS, *TIME_HEADERS, _text_key(keys), "", "end", "end_time"}
            if others := [cell for cell in cells if header_key(cell) not in known]:
                log.info("%s: left out the columns %s", path, a_few(others))
            continue
        stamps = [s for s in map(stamp_seconds, cells) if s is not None] if len(cells) > 1 else []
        if len(cells) >= len(keys) > 0:
            names = [cell for key, cell in zip(keys, cells, strict=False) if key in SPEAKER_HEADERS]
            name = next(filter(None, names), None)
            text = cells[keys.index(_text_key(keys))]
        else:
            name, text = _name_and_text(
                [c for c in cells if not (stamps and stamp_seconds(c) is not None)]
            )
        speaker = name.rstrip(": ") if name else speaker if len(cells) > 1 else None
        stamp = f"[{clock(stamps[0])}] " if stamps else ""
        yield Cue(0.0, math.inf, stamp + text, speaker)


def _text_key(keys: list[str]) -> str:
    return next(key for key in TEXT_HEADERS if key in keys)


def _name_and_text(cells: list[str]) -> tuple[str | None, str]:
    first, *rest = list(filter(None, cells)) or [""]
    if rest and looks_like_a_name(first) and len(first.split()) <= 3:
        return first, " ".join(rest)
    return None, " ".join([first, *rest])
