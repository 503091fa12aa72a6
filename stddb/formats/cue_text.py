"""Part what was said from what transcribers write around it: labels, notes and time codes."""

import re
from collections.abc import Sequence

import numpy as np

from stddb.formats import own_marks
from stddb.formats.annotations import Cue
from stddb.formats.labels import CLOCK, labelled
from stddb.phonetics.timed_words import is_word
from stddb.phonetics.words import split_words
from stddb.runtime.progress import a_few, counted, log

_TIME_CODE = re.compile(
    rf"[(\[<#{{] ?{CLOCK} ?[)\]>#}}]|(?<!\S)\d{{1,2}}:\d\d:\d\d(?:[.,:]\d+)?(?!\S)"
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
_TAG = re.compile(r"</?[A-Za-z][\w-]*/?>")
_SLASHED = re.compile(r"(?<![^\s(\[])/([^/\s][^/]{0,80})/(?!\w)")  # a guess or a note, in CORAAL
_WITHHELD = re.compile(r"RD-[A-Z]+(-\d+)?|\?+")
_FOOTNOTE = re.compile(r"(?<=[^\W\d]{3})[¹²³⁰-⁹]+|(?<=[.,;:?!”])[¹²³⁰-⁹]+")
_PERSONAL = frozenset("i i'm you we he she it it's they was is something nothing anything".split())
PAUSE_MARKS = frozenset(["sil", "sp", "spn", "SIL", "_sil_"])


def spoken_cues(origin: object, cues: Sequence[Cue]) -> list[Cue]:
    """Return cues with speakers' labels as their speakers, and with nothing in their text but
    speech.

    Square brackets hold a note, unless somebody else is speaking then: that marks overlap.
    """
    cues = list(labelled(cues))
    notes = list[str]()
    spoken = []
    for cue, is_overlapped in zip(cues, _overlapped(cues), strict=True):
        if text := _spoken_and_untimed(cue.text, is_overlapped, notes):
            speaker, channel = own_marks.voice_of_label(cue.speaker)
            spoken.append(cue._replace(text=text, speaker=speaker, channel=channel or cue.channel))
    if notes:
        count = counted(sum(len(note.split()) for note in notes), "word")
        log.info("%s: left out %s of notes: %s", origin, count, a_few({n[:40]: 0 for n in notes}))
    return spoken


def spoken_text(text: str) -> str:
    """Return what is surely speech in one cue that has no label."""
    return _spoken_and_untimed(text, False, [])


def _spoken_and_untimed(text: str, is_overlapped: bool, notes: list[str]) -> str:
    """Leave an export's untimed words in their brackets."""
    parts = own_marks.NOT_TIMED.split(" ".join(text.replace(own_marks.MACHINE_CUE, " ").split()))
    if len(parts) == 1:
        parts = [text.replace(own_marks.MACHINE_CUE, " ")]
    kept = (
        own_marks.not_timed(part) if n % 2 else _spoken(part, is_overlapped, notes)
        for n, part in enumerate(parts)
    )
    return " ".join(filter(None, kept)).replace(own_marks.JOINER, "")


def _spoken(text: str, is_overlapped: bool, notes: list[str]) -> str:
    def unbracketed(match: re.Match[str]) -> str:
        opening = match[0][0]
        inside = match[0].strip("()[]{}*")
        is_speech = (opening == "(" and match[0][1] != "(") or (opening == "[" and is_overlapped)
        if opening == "*":  # stress, unless it names a sound
            is_speech = True
        if not any(map(str.isalpha, inside)):
            return match[0] if opening == "(" and inside.isdigit() and len(inside) > 2 else " "
        is_speech &= inside != "redacted" and not inside.endswith(" not timed")
        if is_speech and not (_EVENT.search(inside) and len(inside.split()) < 7):
            return inside
        notes.append(match[0])
        return " "

    def unslashed(match: re.Match[str]) -> str:
        if not (_WITHHELD.fullmatch(match[1]) or _EVENT.search(match[1])):
            return match[1]
        notes.append(match[0])
        return " "

    if text.strip() in PAUSE_MARKS:
        return ""
    if _is_caption_of_a_sound(text.strip(" \n-")):
        notes.append(text.strip())
        return ""
    if "</" in text:  # a pair of tags is around speech, where a lone one names a noise
        text = _TAG.sub("", text)
    text = _SLASHED.sub(unslashed, text)
    plain = _BRACKETED.sub(unbracketed, _FOOTNOTE.sub("", _TIME_CODE.sub(" ", text)))
    return " ".join(word for word in plain.split() if is_word(word) and split_words(word))


def _is_caption_of_a_sound(text: str) -> bool:
    """Return whether a whole cue is like "(clock ticking)", and not like "(I think so)"
    or "(uh)".
    """
    words = text[1:-1].split() if re.fullmatch(r"\([^()\d?]*\)", text) else []
    is_described = any(len(word) > 4 and word.lower().endswith(("ing", "s")) for word in words)
    return is_described and len(words) < 7 and not _PERSONAL.intersection(map(str.lower, words))


def _overlapped(cues: Sequence[Cue]) -> list[bool]:
    """Return whether each shares time with the cue of another speaker that begins before or after
    it.
    """
    order = np.argsort([cue.start_s for cue in cues], kind="stable")
    is_shared = [False] * len(cues)
    longest = None
    for n in order.tolist():
        if longest is not None:
            other = cues[longest]
            if cues[n].start_s < other.end_s < np.inf and cues[n].speaker != other.speaker:
                is_shared[n] = is_shared[longest] = True
        if longest is None or cues[n].end_s > cues[longest].end_s:
            longest = n
    return is_shared
