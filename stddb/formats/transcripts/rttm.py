"""NIST's RTTM: ``type file channel start duration word subtype speaker confidence``."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from stddb.errors import StddbError
from stddb.formats.annotations import Said, seconds
from stddb.formats.transcripts.ctm import channel_numbers
from stddb.phonetics.timed_words import Hypothesis, Word, is_word
from stddb.runtime.grouping import grouped
from stddb.speakers.turns import RTTM, Turn, composed

SIGNATURE = re.compile(r"^[ \t]*(LEXEME|SPEAKER|SPKR-INFO)(\s+\S+){7}", re.MULTILINE)
_ESCAPED = re.compile(r"(%[0-9A-F]{2})+")


class Lexeme(NamedTuple):
    file: str
    channel: str
    start_s: float
    end_s: float
    text: str
    subtype: str
    speaker: str


def parse_lexemes(path: Path, text: str) -> list[Lexeme]:
    lexemes = []
    for number, line in enumerate(text.split("\n"), 1):
        if (fields := line.split())[:1] == ["LEXEME"]:
            place = f"{path}, line {number}"
            if len(fields) not in (9, 10):
                raise StddbError(f"{place}: an RTTM row has 9 or 10 fields, not {len(fields)}")
            start_s, duration_s = (seconds(time.rstrip("*"), place) for time in fields[3:5])
            end_s = seconds(round(start_s + duration_s, 6), place)
            lexemes.append(
                Lexeme(fields[1], fields[2], start_s, end_s, fields[5], fields[6], fields[7])
            )
    if not lexemes:
        raise StddbError(
            f"{path}: it has no LEXEME rows, so no words; speaker turns alone will not do"
        )
    return lexemes


def parse_rttm(path: Path, text: str) -> list[Said]:
    found = []
    for name, rows in grouped((row.file, row) for row in parse_lexemes(path, text)).items():
        channels = channel_numbers({row.channel.upper() for row in rows})
        words = [
            Word(
                channels[row.channel.upper()],
                row.start_s,
                row.end_s,
                _first_choice(row.text),
                None,
                None if row.speaker == "<NA>" else row.speaker,
            )
            for row in rows
            if is_word(row.text) and row.subtype != "un-lex"
        ]
        found.append(Said(name, Hypothesis.by_channel(words)))
    return found


def parse_turns(path: Path, text: str) -> dict[str, list[Turn]]:
    """Return the SPEAKER rows of each file that it names. There are none in other formats."""
    rows = []
    for number, line in enumerate(text.split("\n") if SIGNATURE.search(text) else (), 1):
        if (fields := line.split())[:1] == ["SPEAKER"]:
            place = f"{path}, line {number}"
            if not 8 <= len(fields) <= 10:
                raise StddbError(f"{place}: an RTTM row has 9 or 10 fields, not {len(fields)}")
            start_s, duration_s = (seconds(time.rstrip("*"), place) for time in fields[3:5])
            end_s = seconds(round(start_s + duration_s, 6), place)
            name, speaker = (_ESCAPED.sub(lambda m: unquote(m[0]), fields[n]) for n in (1, 7))
            if duration_s and speaker != "<NA>":
                rows.append((name, (fields[2].upper(), start_s, end_s, composed(speaker))))
    found = {}
    for name, turns in grouped(rows).items():
        channels = channel_numbers({turn[0] for turn in turns})
        found[name] = sorted({Turn(channels[turn[0]], *turn[1:], RTTM) for turn in turns})
    return found


def has_words(text: str) -> bool:
    return bool(re.search(r"^\s*LEXEME\s", text, re.MULTILINE))


def rttm_text(turns: Mapping[str, Iterable[Turn]]) -> str:
    """Return turns as RTTM. A field cannot hold a space, so one is written as in an address:
    ``%20``.
    """

    def field(text: str) -> str:
        return re.sub(r"\s|%(?=[0-9A-F]{2})", lambda match: quote(match[0]), text)

    return "".join(
        f"SPEAKER {field(name)} {turn.channel} {turn.start_s:.3f} {turn.end_s - turn.start_s:.3f} "
        f"<NA> <NA> {field(turn.speaker)} <NA> <NA>\n"
        for name, found in turns.items()
        for turn in found
    )


def _first_choice(text: str) -> str:
    """Return the first of alternatives written as ``{_a_/_b_c_}``."""
    if text.startswith("{") and text.endswith("}"):
        return text[1:-1].split("/")[0].replace("_", " ").strip()
    return text
