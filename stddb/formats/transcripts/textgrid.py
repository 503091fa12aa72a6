"""Praat's TextGrid. Its long and short forms are one run of numbers and strings."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Tier, span
from stddb.formats.faults import readable

SIGNATURE = re.compile(r'\s*(File type\s*=\s*)?"ooTextFile')
_TOKEN = re.compile(
    r'"((?:[^"]|"")*)"|\[[^\[\]"]*\]|![^\n]*|(?<![\w.])([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)'
)


class _Tokens:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text, self._position = path, text, 0
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastindex)
        self._line = 1

    @property
    def place(self) -> str:
        return f"{self._path}, line {self._line}"

    def string(self) -> str:
        return self._next(1, "text in quotes").replace('""', '"')

    def number(self) -> str:
        return self._next(2, "a number")

    def count(self) -> int:
        if not (digits := self.number()).isdigit() or len(digits) > 9:
            raise StddbError(f"{self.place}: expected a count, not {digits[:20]}")
        return int(digits)

    def _next(self, group: int, expected: str) -> str:
        if (match := next(self._matches, None)) is None:
            raise StddbError(f"{self.place}: the TextGrid is cut short")
        self._line += self._text.count("\n", self._position, match.start())
        self._position = match.start()
        if match.lastindex != group:
            raise StddbError(f"{self.place}: expected {expected}")
        return match[group]


def parse_textgrid(path: Path, text: str) -> list[Tier]:
    tokens = _Tokens(path, text)
    tokens.string()
    if not (kind := tokens.string()).startswith("TextGrid"):
        raise StddbError(f"{path}: it holds a Praat {kind[:40]}, not a TextGrid")
    tokens.number(), tokens.number()
    return [_tier(tokens) for _ in range(0 if "<absent>" in text[:200] else tokens.count())]


def _tier(tokens: _Tokens) -> Tier:
    has_intervals, name, entries = tokens.string() == "IntervalTier", tokens.string(), []
    tokens.number(), tokens.number()
    for _ in range(tokens.count()):
        start = tokens.number()
        end = tokens.number() if has_intervals else start
        if text := tokens.string().strip():
            entries.append((start, end, tokens.place, text))
    cues = readable(lambda entry: Cue(*span(*entry[:3]), entry[3]), entries)
    return Tier(name, cues, has_intervals)


def textgrid_text(tiers: Sequence[Tier], duration_s: float) -> str:
    """In the long form. A tier's cues are in order and apart; the gaps are filled."""
    whole = ["xmin = 0", f"xmax = {duration_s:.3f}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *whole]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, tier in enumerate(tiers, 1):
        texts = {cue.start_s: cue.text for cue in tier.cues}
        times = sorted({0, duration_s, *texts, *(cue.end_s for cue in tier.cues)})
        heading = ['class = "IntervalTier"', f"name = {_quoted(tier.name)}", *whole]
        lines += [f"    item [{number}]:", *(f"        {line}" for line in heading)]
        lines.append(f"        intervals: size = {len(times) - 1}")
        for n, (start, end) in enumerate(pairwise(times), 1):
            fields = (
                f"xmin = {start:.3f}",
                f"xmax = {end:.3f}",
                f"text = {_quoted(texts.get(start, ''))}",
            )
            lines += [f"        intervals [{n}]:", *(f"            {field}" for field in fields)]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
