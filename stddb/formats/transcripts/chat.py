"""CHAT, the format of TalkBank and CHILDES. Times stand in bullets, as milliseconds."""

import math
import re
from pathlib import Path

from stddb.formats.annotations import Cue, clock_seconds, span
from stddb.formats.faults import readable

SIGNATURE = re.compile(r"\s*@(UTF8|Begin)\b")
_BULLET = re.compile(r"[\x15•]\s*(?:%\w+:\"[^\"]*\"_)?(\d+)_(\d+)-?\s*[\x15•]")
# Codes in brackets; fragments, events and unsaid words; terminators; what cannot be made out.
_NOT_SAID = re.compile(
    r"\[[^\[\]]*\]|(?<![^\s<])(&(?!-)|0|\+)[^\s>]*|\b(xxx|yyy|www)\b|\([\d:.]*\)"
)
_WITHIN_WORDS = re.compile(r"&-|@[^\s>]*|[():^↑↓≠ˈˌ⌈⌉⌊⌋<>]")


def parse_chat(path: Path, text: str) -> tuple[list[Cue], list[str]]:
    """The cues, and the name of the media."""
    text = re.sub(r"\n[\t ]+", " ", text)

    def read(numbered: tuple[int, re.Match[str]]) -> list[Cue]:
        place, (speaker, said) = f"{path}, utterance {numbered[0]}", numbered[1].groups()
        *timed, rest = _BULLET.split(said)
        cues = []
        for n in range(0, len(timed), 3):
            start_s, end_s = (clock_seconds(ms, place, 0.001) for ms in timed[n + 1 : n + 3])
            cues.append(Cue(*span(start_s, end_s, place), _plain(timed[n]), speaker))
        is_said = not cues or any(map(str.isalnum, _plain(rest)))
        return cues + [Cue(0.0, math.inf, _plain(rest), speaker)] * is_said

    lines = enumerate(re.finditer(r"^\*([^:\s]+):\s*(.*)", text, re.MULTILINE), 1)
    cues = [cue for found in readable(read, lines) for cue in found]
    return cues, re.findall(r"^@Media:\s*([^,\n]+)", text, re.MULTILINE)[:1]


def _plain(said: str) -> str:
    return re.sub("[_+]", " ", _WITHIN_WORDS.sub("", _NOT_SAID.sub(" ", said)))
