"""Part what was said from what transcribers write around it: labels, notes and time codes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from stddb.formats.annotations import Cue
from stddb.phonetics.words import split_words
from stddb.progress import a_few, log
from stddb.recognizers.words import is_word

_NAME = r"[^\W\d_][\w.'’-]*(?: [\w.'’()-]+){0,3}"
_TURN = r"\s*(?:>>+|[-–—])?\s*"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d)?(?:[.,:-]\d{1,3})?"
_LABEL = re.compile(rf"{_TURN}({_NAME}) ?(?:[(\[]?{_CLOCK}[)\]]? ?)?(?::(?:\s+|$)|：)")
_NUMBERED = re.compile(
    rf"{_TURN}[(\[]?(speaker[ _]?(?:\d+|\?))[)\]]?:?\s*(?:{_CLOCK}\s*$)?", re.IGNORECASE
)
_INTERRUPTION = re.compile(rf"//({_NAME}): (.*?)(?://|$)")
_TIME_CODE = re.compile(
    rf"[(\[<#{{] ?{_CLOCK} ?[)\]>#}}]|(?<!\S)\d{{1,2}}:\d\d:\d\d(?:[.,:]\d+)?(?!\S)"
)
_BRACKETED = re.compile(
    r"\(\([^()]*\)\)|\([^()]*\)|\[+[^\[\]]*\]+|\{[^{}]*\}|(?<!\S)\*[^*\s][^*]*\*(?!\w)"
)
_EVENT = re.compile(
    r"laugh|chuckl|giggl|sigh(?!t)|cough|sniff|sneez|pause|silence|music|applau|clap|noise|inaudib"
    r"|unintel|indistinct|unclear|crosstalk|overlap|throat|breath|inhal|exhal|whisper|cries|crying"
    r"|sobs|sobbing|groan|gasp|scream|cheer|phonetic|interrupt|blank.audio|rings|ringing"
    r"|end of (tape|side|interview|recording)|\b(sic|sp|ph|rires?|risas?|risos|lacht|lachen|unv)\b"
    r"|tape (end|s)|\b(slams?|knocking|barking)\b|смех|músi|musi[kq]|笑",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(r"(?<=[^\W\d]{3})[¹²³⁰-⁹]+|(?<=[.,;:?!”])[¹²³⁰-⁹]+")
PAUSE_MARKS = frozenset(["sil", "sp", "spn", "SIL", "_sil_"])


def spoken_cues(origin: object, cues: Sequence[Cue]) -> list[Cue]:
    """With speakers' labels as their speakers, and with nothing in their text but speech.

    Square brackets hold a note, unless somebody else is speaking then: that marks overlap.
    """
    cues, notes = list(_labelled(cues)), list[str]()
    spoken = []
    for cue, is_overlapped in zip(cues, _overlapped(cues), strict=True):
        if text := _spoken(cue.text, is_overlapped, notes):
            spoken.append(cue._replace(text=text))
    if notes:
        log.info("%s: left out notes such as %s", origin, a_few(dict.fromkeys(notes)))
    return spoken


def _spoken(text: str, is_overlapped: bool, notes: list[str]) -> str:
    def unbracketed(match: re.Match[str]) -> str:
        opening, inside = match[0][0], match[0].strip("()[]{}*")
        is_speech = (opening == "(" and match[0][1] != "(") or (opening == "[" and is_overlapped)
        if opening == "*":  # stress, unless it names a sound
            is_speech = True
        if not any(map(str.isalpha, inside)):
            return match[0] if opening == "(" and inside.isdigit() and len(inside) > 2 else " "
        if is_speech and not (_EVENT.search(inside) and len(inside.split()) < 7):
            return inside
        notes.append(match[0][:40])
        return " "

    if text.strip() in PAUSE_MARKS:
        return ""
    plain = _BRACKETED.sub(unbracketed, _FOOTNOTE.sub("", _TIME_CODE.sub(" ", text)))
    return " ".join(word for word in plain.split() if is_word(word) and split_words(word))


def _labelled(cues: Sequence[Cue]) -> Iterator[Cue]:
    """A label holds for the cues that follow, until another or a dash marks a change."""
    texts = [re.sub(rf"^\s*[(\[]{_CLOCK}[)\]]", "", cue.text) for cue in cues]
    labels = [_LABEL.match(text) for text in texts]
    uses = Counter(label[1] for label in labels if label)
    is_usual = 2 * uses.total() > len(cues) > 1
    speaker = None
    for cue, text, label in zip(cues, texts, labels, strict=True):
        if label and not (
            label[1] == cue.speaker or _is_name(label, is_usual or uses[label[1]] > 1)
        ):
            label = None
        if label := _NUMBERED.match(text) or label:
            speaker, text = label[1], text[label.end() :]
        elif text.lstrip().startswith((">>", "- ")):
            speaker = None
        yield cue._replace(text=_INTERRUPTION.sub(" ", text), speaker=cue.speaker or speaker)
        for name, said in _INTERRUPTION.findall(text):
            yield cue._replace(text=said, speaker=name)


def _is_name(label: re.Match[str], is_habit: bool) -> bool:
    """So that "Remember: never" stays speech."""
    name = label[1]
    is_capitalised = not any(word[0].islower() for word in (name.split()[0], name.split()[-1]))
    stands_alone = not label.string[label.end() :].strip()
    return name.isupper() or (is_capitalised and (is_habit or stands_alone))


def _overlapped(cues: Sequence[Cue]) -> list[bool]:
    """Whether each shares time with the cue of another speaker that begins before or after it."""
    order, is_shared = np.argsort([cue.start_s for cue in cues], kind="stable"), [False] * len(cues)
    longest = None
    for n in order.tolist():
        if longest is not None:
            other = cues[longest]
            if cues[n].start_s < other.end_s < np.inf and cues[n].speaker != other.speaker:
                is_shared[n] = is_shared[longest] = True
        if longest is None or cues[n].end_s > cues[longest].end_s:
            longest = n
    return is_shared
