"""SRT, WebVTT and YouTube's SBV; and the lines that Whisper prints."""

import html
import math
import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, clock_seconds, seconds, span
from stddb.formats.faults import readable
from stddb.formats.own_marks import JOINER, as_label
from stddb.phonetics.words import UNSPACED

_TIME = r"-?(?:\d{1,4}:)?\d{1,2}:\d{1,2}(?:[.,]\d+)?"
_SBV = re.compile(r"^[ \t]*(\d+:\d\d:\d\d\.\d+),(\d+:\d\d:\d\d\.\d+)[ \t]*$", re.MULTILINE)
_PRINTED = re.compile(rf"^\[({_TIME} --> {_TIME})\] *", re.MULTILINE)
SIGNATURE = re.compile(rf"\A\s*WEBVTT|^[ \t]*\[?{_TIME}[ \t]*-->|{_SBV.pattern}", re.MULTILINE)
_TIMING = re.compile(rf"\s*({_TIME})\s*-->\s*({_TIME})(?:\s.*)?")
_STAMP = re.compile(rf"<({_TIME})>")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]*)>")
_BREAK = re.compile(r"</?(br|p)\s*/?>|\\[Nn]", re.IGNORECASE)
_MARKUP = re.compile(
    rf"<rt>.*?(</rt>|$)|<(c\.\d+|sup)>\d+</(c|sup)>|<(?!{_TIME}>)/?[a-zA-Z][^<>]*>|\{{\\[^{{}}]*\}}"
)
_HIGHLIGHT = re.compile(r"<(u|b|font)\b[^<>]*>(.*?)</\1>")
_ASIDE = re.compile(r"(NOTE|STYLE|REGION)\b")
_HEADER = re.compile(r"WEBVTT\b.*|(Kind|Language): \S+|X-TIMESTAMP-MAP=.*")
_UNPADDED = re.compile(r"^\d:\d:\d{1,2}\.\d+ -->", re.MULTILINE)  # as Teams once wrote


class _Block(NamedTuple):
    start_s: float
    end_s: float
    lines: list[str]


def parse_subtitles(path: Path, text: str) -> list[Cue]:
    cues: list[Cue] = []
    is_rolling = "align:start position:" in text  # as YouTube writes its automatic captions
    shown, shown_until_s = "", -1.0
    text = _PRINTED.sub(r"\n\1\n", _SBV.sub(r"\1 --> \2", text))
    for start_s, end_s, lines in _highlights_once(_blocks(path, text)):
        plain = list(map(_plain, lines))
        lines = [line for line, bare in zip(lines, plain, strict=True) if bare]
        plain = list(filter(None, plain))
        may_repeat = is_rolling or (
            start_s == shown_until_s and (len(lines) > 1 or end_s - start_s < 0.05)
        )
        if may_repeat and plain[:1] == [shown] and not _STAMP.search(lines[0]):
            lines = lines[1:]
        shown, shown_until_s = (plain or [shown])[-1], end_s
        cues += _pieces(start_s, end_s, "\n".join(lines))
    return cues


def _plain(line: str) -> str:
    return " ".join(_STAMP.sub("", _MARKUP.sub("", line)).split())


def _blocks(path: Path, text: str) -> list[_Block]:
    lines, is_unpadded = _BREAK.sub(" ", text).split("\n"), bool(_UNPADDED.search(text))
    timed = [n for n, line in enumerate(lines) if "-->" in line and re.match(r"\s*-?\d", line)]

    def read(bounds: tuple[int, int | None]) -> _Block:
        (n, following), place = bounds, f"{path}, line {bounds[0] + 1}"
        if not (timing := _TIMING.fullmatch(lines[n])):
            raise StddbError(f"{place}: expected times like 00:01:02.500 --> 00:01:04.000")
        start_s, end_s = (_seconds(time, place, is_unpadded) for time in timing.groups())
        body = _body(lines[n + 1 : following], is_last=following is None)
        if following is None and end_s == 0 < start_s:  # it lasts to the end of the recording
            return _Block(seconds(start_s, place), math.inf, body)
        return _Block(*span(start_s, end_s, place), body)

    return readable(read, zip(timed, [*timed[1:], None], strict=False))


def _body(lines: list[str], *, is_last: bool) -> list[str]:
    body = [line.strip() for line in lines]
    if not is_last and body and (body[-1].isdigit() or lines[-2:-1] == [""]):
        body.pop()  # the next cue's number or name
    asides = (k for k in range(1, len(body)) if not body[k - 1] and _ASIDE.match(body[k]))
    body = [line for line in body[: next(asides, None)] if not _HEADER.fullmatch(line)]
    said = list(filter(None, body))
    has_number = not is_last and len(said) > 1 and said[-1].isdigit() and not body[-2]
    return said[:-1] if has_number else body


def _highlights_once(blocks: list[_Block]) -> Iterator[_Block]:
    """A line that is shown again for each of its words gives each word once, with that time."""
    for _, group in groupby(blocks, lambda block: _plain(" ".join(block.lines))):
        run = list(group)
        marked = [(block, _HIGHLIGHT.search(" ".join(block.lines))) for block in run]
        if len({found.start() for _, found in marked if found}) < 2:
            yield from run
            continue
        done = 0
        pieces: list[_Block] = []
        for block, found in ((block, found) for block, found in marked if found):
            # With it go any words that were never highlighted, such as a speaker's label.
            so_far = _MARKUP.sub("", found.string[: found.end()])
            new = so_far[done:]
            is_rest = (
                pieces and new[:1].strip() and not UNSPACED.search(so_far[done - 1 : done + 1])
            )
            if is_rest and so_far[done - 1].strip():  # the highlight has moved within a word
                pieces[-1] = _Block(pieces[-1].start_s, block.end_s, [pieces[-1].lines[0] + new])
            else:
                pieces.append(block._replace(lines=[new]))
            done = max(done, len(so_far))
        yield from pieces


def _pieces(start_s: float, end_s: float, text: str) -> Iterator[Cue]:
    """Cut a cue where its voice changes, and at the timestamps between its words."""
    before, *voiced = _VOICE.split(text)
    turns = [(None, before), *zip(map(html.unescape, voiced[::2]), voiced[1::2], strict=True)]
    turns = [(speaker or None, _MARKUP.sub("", said)) for speaker, said in turns if said.strip()]
    if math.isinf(end_s):
        yield from (Cue(start_s, end_s, html.unescape(_plain(said)), who) for who, said in turns)
        return
    total, done = sum(len(said) for _, said in turns) or 1, 0
    for speaker, said in turns:
        low, high = (
            round(start_s + (end_s - start_s) * n / total, 6) for n in (done, done + len(said))
        )
        done += len(said)
        parts = _STAMP.split(re.sub(rf"(?<=\w)<{_TIME}>(?=\w)", "", said))
        times = sorted([low, *(min(max(_stamp(t), low), high) for t in parts[1::2]), high])
        for n, part in enumerate(parts[::2]):
            if part.strip():
                yield Cue(times[n], times[n + 1], html.unescape(part), speaker)


def _seconds(time: str, place: str, is_unpadded: bool) -> float:
    """A time before the start is the start."""
    if is_unpadded:
        time = re.sub(r"(?<=\.)\d+", lambda digits: digits[0].zfill(3), time)
    return 0.0 if time.startswith("-") else clock_seconds(time, place)


def _stamp(time: str) -> float:
    parts = reversed(time.replace(",", ".").split(":"))
    return round(sum(float(part) * 60**power for power, part in enumerate(parts)), 3)


def vtt_text(cues: Iterable[Cue], note: str = "") -> str:
    def voiced(cue: Cue) -> str:
        voice = f"<v {html.escape(' '.join(cue.speaker.split()), False)}>" if cue.speaker else ""
        return voice + html.escape(cue.text, False)

    blocks = (f"\n{_timing(cue)}\n{voiced(cue)}\n" for cue in cues)
    return "WEBVTT\n" + f"\nNOTE {note}\n" * bool(note) + "".join(blocks)


def srt_text(cues: Iterable[Cue]) -> str:
    def spoken(cue: Cue) -> str:
        label = f"{as_label(cue.speaker)}: " if cue.speaker else ""
        # SRT has no escapes, so an unseen character parts what would be markup.
        return re.sub(r"--(?=>)|<|&(?=#?\w+;)|\{(?=\\)", rf"\g<0>{JOINER}", label + cue.text)

    blocks = (f"{n}\n{_timing(c).replace('.', ',')}\n{spoken(c)}\n" for n, c in enumerate(cues, 1))
    return "\n".join(blocks)


def _timing(cue: Cue) -> str:
    def clock(time_s: float) -> str:
        minutes, milliseconds = divmod(round(1000 * time_s), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"

    return f"{clock(cue.start_s)} --> {clock(cue.end_s)}"
