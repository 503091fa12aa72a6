"""Recognise speakers' labels and time stamps, for every kind of transcript.

A label begins a line, as in "WINTER: yes". A heading is a line of its own, as in "Rosa  0:12".
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stddb.formats import own_marks
from stddb.formats.annotations import Cue

CLOCK = r"\d{1,3}:\d\d(?::\d\d)?(?:[.,:;-]\d{1,6}(?!\d*:))?"
_STAMP = rf"[(\[<#{{]? ?(?P<time>{CLOCK})(?: ?(?:-+>?|–) ?{CLOCK})? ?[)\]>#}}]?"
_NAME = r"[^\W\d_][\w.'’-]*(?:,? [\w.'’#-]+){0,3}(?: ?(?:\([^():]{1,30}\)|\[[^\[\]:]{1,30}\]))?"
_TURN = r"\s*(?:>>+|[-–—])?\s*"
_BETWEEN = r"\s*(?:[-–—|·•,:]\s*)?"
STAMP = re.compile(rf"\s*{_STAMP}\s*")
_OPENING_STAMP = re.compile(rf"\s*{_STAMP}(?:\s*[-–—|:](?=\s))?(?:\s+|$|(?<=[)\]]))")
_LABEL = re.compile(rf"{_TURN}\**(?P<name>{_NAME}) ?(?:{_STAMP} ?)?\**(?::\**(?:\s+|$)|：)")
_ANY_LABEL = re.compile(r"\s*#?(?P<name>(?:[^\s:]|:(?=\S)| (?=\S)){1,60}):\s+")
_ENCLOSED_LABEL = re.compile(r"\s*(?:\[(?P<name>[^\[\]]{1,60})\]|\{([^{}]{1,60})\}):?\s+(?=\S)")
_NOTE_ALONE = re.compile(r"\s*(\[[^\[\]]*\])?\s*")
_LONGEST_NAME = 8  # words
_USUAL_SHARE = 0.9  # of a file's lines, that must be labelled for any words to pass as a label
_NUMBERED = re.compile(
    rf"{_TURN}[(\[]?(?P<name>speaker[ _]?(?:\d+|\?))[)\]]?:?\s*(?:{_STAMP}\s*$)?", re.IGNORECASE
)
_NAME_AND_STAMP = re.compile(rf"\s*(?P<name>{_NAME}){_BETWEEN}(?<=[\s|·•]){_STAMP}:?\s*")
_ZOOM_HEADING = re.compile(rf"\s*\[(?P<name>[^\[\]]{{1,60}})\] {CLOCK}\s*")  # a time of day
_BARE_NAME = re.compile(rf"\s*(?P<name>{_NAME})(?<![.-])\s*")
_INTERRUPTION = re.compile(rf"//({_NAME}): (.*?)(?://|$)")
_ODD_SPACE = re.compile("[\xa0\u2007\u2009\u202f]")  # word processors put these in names
_DOTTED_STAMP = re.compile(r"^\s*\[(\d\d?)\.([0-5]\d)\.([0-5]\d)\]")
_OPENING_WORDS = frozenset("yes yeah no okay ok right oh well so mhm sure thanks hello".split())


class _Line(NamedTuple):
    text: str
    stamp_s: float | None = None
    name: str | None = None  # a speaker, if the rest of the file bears that out
    rest: str = ""  # what follows the name
    is_sure: bool = False
    is_bare: bool = False  # it has neither a colon nor a stamp


def stamp_seconds(text: str) -> float | None:
    """None unless the whole text is a stamp. Frames are too short to matter here."""
    return _seconds(found) if (found := STAMP.fullmatch(text)) else None


def is_heading(line: str) -> bool:
    found = _parse(line)
    return _is_capitalised(found.name or "") and not (found.rest.strip() or found.is_bare)


def looks_like_a_name(text: str) -> bool:
    return bool(_BARE_NAME.fullmatch(text.strip(" :."))) and _is_capitalised(text)


def labelled(cues: Sequence[Cue]) -> Iterator[Cue]:
    """Yield the cues with their labels as speakers. An untimed one starts at the latest stamp.

    A label holds for the cues that follow, until another or a dash marks a change.
    """
    lines = [_parse(_tidied(cue.text), is_prose=cue.is_untimed) for cue in cues]
    lines = _by_habit(cues, lines)
    speaker, stamp_s = None, 0.0
    for cue, line, is_label in zip(cues, lines, _are_labels(cues, lines), strict=True):
        text = line.rest if is_label else line.text
        if is_label:
            speaker = line.name
        elif text.lstrip().startswith((">>", "- ")):
            speaker = None
        if cue.is_untimed:
            cue = cue._replace(start_s=(stamp_s := max(stamp_s, line.stamp_s or 0)))
        # noScribe puts two slashes around speech that overlaps another's.
        label = " ".join((cue.speaker or "").removeprefix("//").split())
        said = re.sub(r"(?<!\S)//|//(?!\S)", " ", _INTERRUPTION.sub(" ", text))
        yield cue._replace(text=said, speaker=label or speaker)
        for name, said in _INTERRUPTION.findall(text):
            yield cue._replace(text=said, speaker=name)


def _tidied(text: str) -> str:
    return _DOTTED_STAMP.sub(r"[\1:\2:\3]", _ODD_SPACE.sub(" ", text))


def _parse(text: str, *, is_prose: bool = True) -> _Line:
    stamp_s = None
    if opening := _OPENING_STAMP.match(text):
        rest, stamp = text[opening.end() :], opening[0].strip()
        # Alone, "10:30 was the time" is speech.
        is_marked = not stamp.replace(":", "", 1).isdigit() or not rest or _LABEL.match(rest)
        if is_marked or (is_prose and not rest[0].islower()):
            text, stamp_s = rest.removeprefix(f"{own_marks.MACHINE} "), _seconds(opening)
    if is_prose and (zoom := _ZOOM_HEADING.fullmatch(text)):
        return _Line(text, None, zoom["name"], is_sure=True)
    first, newline, rest = text.strip().partition("\n")
    heading = _NAME_AND_STAMP.fullmatch(first) if is_prose or newline else None
    if label := _NUMBERED.match(text) or heading or _LABEL.match(text):
        rest = rest if label is heading else text[label.end() :]
        stamp_s = _seconds(label) if label["time"] else stamp_s
        return _Line(text, stamp_s, label["name"].strip(), rest, label.re is _NUMBERED)
    if (is_prose or newline) and (bare := _BARE_NAME.fullmatch(first)):
        return _Line(text, stamp_s, bare["name"], rest, is_bare=True)
    return _Line(text, stamp_s)


def _by_habit(cues: Sequence[Cue], lines: list[_Line]) -> list[_Line]:
    """Take any opening of one form for a label, if nearly all the file's lines have one."""
    said = [n for n, line in enumerate(lines) if not _NOTE_ALONE.fullmatch(line.text)]
    if any(cue.speaker for cue in cues) or not said:
        return lines
    for form in (_ANY_LABEL, _ENCLOSED_LABEL):
        found = {n: label for n in said if (label := form.match(lines[n].text))}
        names = {n: label["name"] or label[2] for n, label in found.items()}
        names = {n: name for n, name in names.items() if _may_be_a_name(name, form)}
        is_evident = len(names) > 1 or any(lines[n].stamp_s is not None for n in names)
        is_evident |= any(own_marks.MACHINE_CUE in lines[n].text for n in names)
        if is_evident and len(names) >= _USUAL_SHARE * len(said):
            lines = list(lines)
            for n, name in names.items():
                rest = lines[n].text[found[n].end() :]
                # The stricter reading takes a stamp, a dash or bold type off the name.
                is_read = lines[n].name and lines[n].rest == rest
                lines[n] = lines[n] if is_read else lines[n]._replace(name=name, rest=rest)
                lines[n] = lines[n]._replace(is_sure=True, is_bare=False)
            break
    return lines


def _may_be_a_name(text: str, form: re.Pattern[str]) -> bool:
    if form is _ENCLOSED_LABEL:  # where "[laughs]" and "[MUSIC]" are notes
        return looks_like_a_name(text) and not text.isupper()
    return len(text.split()) <= _LONGEST_NAME and not STAMP.fullmatch(text)


def _are_labels(cues: Sequence[Cue], lines: list[_Line]) -> Iterator[bool]:
    """So that "Remember: never" stays speech, and so does a line that is just "New York"."""
    named = [line for line in lines if line.name and _is_capitalised(line.name)]
    uses = Counter((line.name, line.is_bare) for line in named)
    marked = sum(not line.is_bare for line in named)
    is_usual = 2 * marked > len(cues) > 1
    has_bare_habit = marked < len(named) - marked >= max(2, len(cues) / 10)
    for n, (cue, line) in enumerate(zip(cues, lines, strict=True)):
        if line.name is None or line.is_sure or (line.name == cue.speaker and not line.is_bare):
            yield line.name is not None
        elif not line.is_bare:
            is_habit = is_usual or uses[line.name, False] > 1 or not line.rest.strip()
            is_name = line.name.isupper() or (_is_capitalised(line.name) and is_habit)
            yield is_name or (line.name.islower() and _opens_many(line.name, lines))
        elif not (has_bare_habit and _is_capitalised(line.name)):
            yield False
        elif line.rest:  # the first line of a subtitle, as Teams wrote them
            yield len(named) == len(cues) and (uses[line.name, True] > 1 or not line.text.isupper())
        else:
            is_stamped = any(near.stamp_s is not None for near in lines[n : n + 2])
            is_reply = line.name.split()[0].rstrip(",").lower() in _OPENING_WORDS
            yield n + 1 < len(lines) and not is_reply and (is_stamped or uses[line.name, True] > 2)


def _opens_many(name: str, lines: list[_Line]) -> bool:
    """A display name in small letters is known by how many lines it labels."""
    sample = lines[:: len(lines) // 200 + 1]
    return sum(line.name == name and not line.is_bare for line in sample) >= max(3, len(sample) / 8)


def _is_capitalised(name: str) -> bool:
    words = re.sub(r"[(\[].*", "", name).split() or ["a"]
    return not (words[0][0].islower() or words[-1][0].islower())


def _seconds(found: re.Match[str]) -> float:
    whole, fraction = re.fullmatch(r"(\d+:\d+(?::\d+)?)(?:[.,](\d+)|.*)", found["time"]).groups("0")  # type: ignore[union-attr]
    parts = reversed(whole.split(":"))
    return sum(int(part) * 60**power for power, part in enumerate(parts)) + float(f"0.{fraction}")
