"""SRT and WebVTT."""

import html
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, span

_TIME = r"(?:\d{1,4}:)?\d{1,2}:\d{1,2}(?:[.,]\d+)?"
SIGNATURE = re.compile(rf"\A\s*WEBVTT|^[ \t]*{_TIME}[ \t]*-->", re.MULTILINE)
_TIMING = re.compile(rf"\s*({_TIME})\s*-->\s*({_TIME})(?:\s.*)?")
_STAMP = re.compile(rf"<({_TIME})>")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]*)>")
_MARKUP = re.compile(rf"<rt>.*?(</rt>|$)|<(?!{_TIME}>)/?[a-zA-Z][^<>]*>|\{{\\[^{{}}]*\}}")
_ASIDE = re.compile(r"(NOTE|STYLE|REGION)\b")


def parse_subtitles(path: Path, text: str) -> list[Cue]:
    cues: list[Cue] = []
    is_rolling = "align:start position:" in text  # as YouTube writes its automatic captions
    shown, shown_until_s = "", -1.0
    for start_s, end_s, lines in _blocks(path, text):
        plain = [" ".join(_STAMP.sub("", _MARKUP.sub("", line)).split()) for line in lines]
        lines = [line for line, own in zip(lines, plain, strict=True) if own]
        plain = list(filter(None, plain))
        may_repeat = is_rolling or (
            start_s == shown_until_s and (len(lines) > 1 or end_s - start_s < 0.05)
        )
        if may_repeat and plain[:1] == [shown] and not _STAMP.search(lines[0]):
            lines = lines[1:]
        shown, shown_until_s = (plain or [shown])[-1], end_s
        cues += _pieces(start_s, end_s, " ".join(lines))
    return cues


def _blocks(path: Path, text: str) -> Iterator[tuple[float, float, list[str]]]:
    lines = text.split("\n")
    timed = [n for n, line in enumerate(lines) if "-->" in line and re.match(r"\s*\d", line)]
    for n, following in zip(timed, [*timed[1:], None], strict=False):
        place = f"{path}, line {n + 1}"
        if not (timing := _TIMING.fullmatch(lines[n])):
            raise StddbError(f"{place}: expected times like 00:01:02.500 --> 00:01:04.000")
        body = [line.strip() for line in lines[n + 1 : following]]
        if following and body and (body[-1].isdigit() or lines[following - 2] == ""):
            body.pop()  # the next cue's number or name
        asides = (k for k in range(1, len(body)) if not body[k - 1] and _ASIDE.match(body[k]))
        body = body[: next(asides, None)]
        if (
            following
            and len(said := list(filter(None, body))) > 1
            and said[-1].isdigit()
            and not body[-2]
        ):
            body = said[:-1]
        yield *span(_seconds(timing[1]), _seconds(timing[2]), place), body


def _pieces(start_s: float, end_s: float, text: str) -> Iterator[Cue]:
    """Cut a cue where its voice changes, and at the timestamps between its words."""
    before, *voiced = _VOICE.split(text)
    turns = [(None, before), *zip(map(html.unescape, voiced[::2]), voiced[1::2], strict=True)]
    turns = [(speaker, _MARKUP.sub("", said)) for speaker, said in turns if said.strip()]
    total, done = sum(len(said) for _, said in turns) or 1, 0
    for speaker, said in turns:
        low, high = (start_s + (end_s - start_s) * n / total for n in (done, done + len(said)))
        done += len(said)
        parts = _STAMP.split(re.sub(rf"(?<=\w)<{_TIME}>(?=\w)", "", said))
        times = sorted([low, *(min(max(_seconds(t), low), high) for t in parts[1::2]), high])
        for n, part in enumerate(parts[::2]):
            if part.strip():
                yield Cue(times[n], times[n + 1], html.unescape(part), speaker)


def _seconds(time: str) -> float:
    parts = reversed(time.replace(",", ".").split(":"))
    return round(sum(float(part) * 60**power for power, part in enumerate(parts)), 3)


def vtt_text(cues: Iterable[Cue]) -> str:
    def clock(time_s: float) -> str:
        minutes, milliseconds = divmod(round(1000 * time_s), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"

    blocks = (
        f"\n{clock(c.start_s)} --> {clock(c.end_s)}\n{html.escape(c.text, False)}\n" for c in cues
    )
    return "WEBVTT\n" + "".join(blocks)
