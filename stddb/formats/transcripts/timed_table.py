"""Tables of start, end and text: Whisper's TSV, ELAN's tab-delimited export, and their like."""

import re
from pathlib import Path

import numpy as np

from stddb.errors import StddbError
from stddb.formats.annotations import LONGEST_WORD_S, Cue, Tier, clock_seconds, span
from stddb.formats.faults import readable
from stddb.formats.prose import SPEAKER_HEADERS, TEXT_HEADERS
from stddb.formats.tables.delimited import Row, Table, header_key, parse_table
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import log

_TIME = re.compile(r"\d[\d:.,]*")
_WHOLE = re.compile(r"\d{1,10}(\.0+|(\.\d+)?[eE]\+?\d{1,2})?")  # as a spreadsheet may write one
_UNIT = r"(_?time(_?code|_?stamp)?)?(_?\W*(s|secs?|seconds|ms|msec|ss\.msec|hh:mm:ss\.ms)\W*)?"
_START = re.compile(rf"(start|st|begin|beg|onset|from|in|tc_in){_UNIT}")
_END = re.compile(rf"(end|en|stop|offset|to|out|tc_out){_UNIT}")
_FRAMES = re.compile(r"(\d+)[:;](\d\d)[:;](\d\d)[:;](\d\d)")
_FRAME_RATES = 25, 30, 50, 60, 100
_RECORDING_HEADERS = "recording_id", "recording", "file", "filename", "file_name", "audio", "path"

Tiers = dict[str, list[Tier]]  # by the recording that the rows name, or else under ""


def parse_timed_table(path: Path, text: str) -> Tiers | None:
    """Return a table's tiers, or None if it is no such table."""
    first = text.lstrip("\n").partition("\n")[0].split("\t")
    if len(first) > 4 and not _TIME.fullmatch(first[0]) and all(map(_TIME.fullmatch, first[2:4])):
        return _from_elan(path, text) if first[-1].strip() and not _is_ctm(first) else None
    starts = {
        key
        for cell in re.split(r"[\t,;|\n]", text[:2000])
        if _START.fullmatch(key := header_key(cell.strip('" ')))
    }
    table = parse_table(path, text, starts) if starts else None
    return _from_headers(path, table) if table else None


def _is_ctm(cells: list[str]) -> bool:
    """Return whether a row is of a CTM file.

    Its fifth field is a word. ELAN's is a third time, unless the export left that out.
    """
    has_duration = _TIME.fullmatch(cells[4]) and not _TIME.fullmatch(cells[-1])
    is_channel = re.fullmatch(r"\d{1,2}|[A-Ha-h]", cells[1])
    return bool(is_channel) and " " not in cells[4].strip() and not has_duration


def _from_elan(path: Path, text: str) -> Tiers:
    """Tier, participant, begin, end, perhaps duration, and text. Each time may be in many forms."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip():
            tier, speaker, *rest = [cell.strip(' "') for cell in (line + "\t").split("\t")]
            count = next(n for n, cell in enumerate([*rest, ""]) if not _TIME.fullmatch(cell))
            if count == len(rest) - 1 and line[-1] != "\t":  # the text is a number
                count -= 1
            forms = count // 3 if count % 3 == 0 else count // 2
            cells = [*rest, "", ""]
            rows.append((number, [cells[0], cells[forms], cells[count], speaker, tier, "", ""]))
    return _tiers(path, rows)


def _from_headers(path: Path, table: Table) -> Tiers | None:
    keys = list(map(header_key, table.header))
    start, end = (
        next((n for n, k in enumerate(keys) if p.fullmatch(k)), None) for p in (_START, _END)
    )
    if start is None or end is None:
        return None
    speaker = table.column("speaker", "participant", *sorted(SPEAKER_HEADERS))
    tier = table.column("tier")
    recording, channel = table.column(*_RECORDING_HEADERS), table.column("channel")
    # ELAN may give each tier a column of its own, after the times.
    others = [n for n, key in enumerate(keys) if n > end and not re.match("end|duration|file", key)]
    texts = others if (said := table.column(*TEXT_HEADERS)) is None else [said]
    if said is None and not keys[start].startswith(("start", "begin")):
        return None
    if said is None and not keys[start].startswith("begin_time"):
        raise StddbError(f"{path}: no column is headed 'text'; found {', '.join(table.header)}")
    rows = [
        (
            line,
            [
                cells[start],
                cells[end],
                cells[n],
                "" if speaker is None else cells[speaker],
                table.header[n] if tier is None else cells[tier],
                "" if recording is None else cells[recording],
                "" if channel is None else cells[channel],
            ],
        )
        for n in texts
        for line, cells in table.rows
        if cells[n]
    ]
    return _tiers(path, rows)


def _tiers(path: Path, rows: list[Row]) -> Tiers:
    """Return tiers from rows of start, end, text, speaker, tier, recording and channel."""
    whole = [cells for _, cells in rows if all(map(_WHOLE.fullmatch, cells[:2]))]
    lengths = [
        (float(end) - float(start)) / max(1, len(said.split())) for start, end, said, *_ in whole
    ]
    unit_s = 0.001 if 2 * len(whole) > len(rows) and np.median(lengths) > LONGEST_WORD_S else 1.0

    frames = [
        int(code[4]) for _, cells in rows for code in map(_FRAMES.fullmatch, cells[:2]) if code
    ]
    rate = next(rate for rate in _FRAME_RATES if rate > max(frames, default=0))
    if frames:
        log.info("%s: its time codes are read at %d frames a second", path, rate)

    def seconds(written: str, place: str) -> float:
        if code := _FRAMES.fullmatch(written):
            return clock_seconds(":".join(code.groups()[:3]), place) + int(code[4]) / rate
        return clock_seconds(written.strip("[]()"), place, unit_s)

    def read(row: Row) -> tuple[str, tuple[str, Cue]]:
        place = f"{path}, line {row[0]}"
        start, end, said, speaker, tier, recording, channel = row[1]
        times = span(seconds(start, place), seconds(end, place), place)
        numbered = re.fullmatch(r"([1-9][0-9]?)([.,]0+)?", channel)
        number = int(numbered[1]) if numbered else 1
        return recording, (tier, Cue(*times, said, speaker or None, number))

    return {
        recording: [Tier(name, cues) for name, cues in grouped(own).items()]
        for recording, own in grouped(readable(read, rows)).items()
    } or {"": []}
