"""Praat's TextGrid. Its long and short forms are one run of numbers and strings."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise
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
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *_domain(0, duration_s)]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, tier in enumerate(tiers, 1):
        lines += _tier_lines(number, tier, 0, duration_s)
    return "\n".join(lines) + "\n"


def textgrid_with_tiers(path: Path, text: str, tiers: Sequence[Tier]) -> str:
    """Return someone's own TextGrid with more tiers, in the form that it has."""
    _, _, start, end, size = islice((own for own in _TOKEN.finditer(text) if own.lastindex), 5)
    start_s, end_s = float(start[0]), float(end[0])
    if any(cue.start_s < start_s or cue.start_s >= end_s for tier in tiers for cue in tier.cues):
        raise StddbError(f"{path}: it runs from {start_s:g} to {end_s:g} s, and some hits do not")
    lines = []
    for number, tier in enumerate(tiers, int(size[0]) + 1):
        within = [cue._replace(end_s=min(cue.end_s, end_s)) for cue in tier.cues]
        lines += _tier_lines(number, tier._replace(cues=within), start_s, end_s)
    if "xmin" not in text[: start.start()]:
        lines = [line.partition(" = ")[2] for line in lines if " = " in line]
    counted = f"{text[: size.start()]}{int(size[0]) + len(tiers)}{text[size.end() :]}"
    return "\n".join([counted.rstrip("\n"), *lines]) + "\n"


def _tier_lines(number: int, tier: Tier, start_s: float, end_s: float) -> list[str]:
    if all(cue.start_s == cue.end_s for cue in tier.cues):
        kind, noun = "TextTier", "points"
        entries = [
            [f"number = {_number(c.start_s)}", f"mark = {_quoted(c.text)}"] for c in tier.cues
        ]
    else:
        kind, noun = "IntervalTier", "intervals"
        texts = {cue.start_s: cue.text for cue in tier.cues}
        times = sorted({start_s, end_s, *texts, *(cue.end_s for cue in tier.cues)})
        entries = [
            [*_domain(low, high), f"text = {_quoted(texts.get(low, ''))}"]
            for low, high in pairwise(times)
        ]
    lines = [f'class = "{kind}"', f"name = {_quoted(tier.name)}", *_domain(start_s, end_s)]
    lines.append(f"{noun}: size = {len(entries)}")
    for n, fields in enumerate(entries, 1):
        lines += [f"{noun} [{n}]:", *(f"    {field}" for field in fields)]
    return [f"    item [{number}]:", *(f"        {line}" for line in lines)]


def _domain(start_s: float, end_s: float) -> list[str]:
    return [f"xmin = {_number(start_s)}", f"xmax = {_number(end_s)}"]


def _number(time_s: float) -> str:
    return f"{time_s:.3f}" if round(time_s, 3) == time_s else repr(time_s)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
