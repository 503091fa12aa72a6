"""What every reader of transcripts gives."""

import math
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple, TypeVar

from stddb.errors import StddbError
from stddb.progress import a_few, log
from stddb.recognizers.words import Hypothesis

LATEST_S = 2_000_000  # times are indexed as 32-bit milliseconds
_NOT_WORDS = re.compile(
    r"phon|segment|sylla|^mau$|^kan|tone|gloss|transla|comment|\bnotes?\b|morph", re.IGNORECASE
)
_WORDS = re.compile(r"(?:(.*?)[\s_@-]+)?\W*(?:words?|ort(?:-mau)?)\W*", re.IGNORECASE)


class Cue(NamedTuple):
    """Text that is timed only as a whole. An infinite end is the recording's."""

    start_s: float
    end_s: float
    text: str
    speaker: str | None = None
    channel: int = 1


class Said(NamedTuple):
    """All that a file says about one recording."""

    name: str
    parts: Sequence[Hypothesis | Cue]
    media: Sequence[str] = ()  # other names to know the recording by, the surest first


class Tier(NamedTuple):
    name: str
    cues: list[Cue]
    is_main: bool = True  # and not points, or a tier that hangs on another


Member = TypeVar("Member")


def seconds(value: object, place: str) -> float:
    """A time that a file gives as text or a number. Decimal commas are forgiven."""
    try:
        number = float(str(value).replace(",", "."))
    except ValueError:
        number = math.nan
    if not 0 <= number <= LATEST_S:
        raise StddbError(f"{place}: {str(value)[:40]!r} is not a time from 0 to {LATEST_S} seconds")
    return number + 0.0  # not -0


def span(start: object, end: object, place: str) -> tuple[float, float]:
    start_s, end_s = seconds(start, place), seconds(end, place)
    if end_s < start_s:
        raise StddbError(f"{place}: it ends at {end_s:g} s, before it starts")
    return start_s, end_s


def grouped(pairs: Iterable[tuple[str, Member]]) -> dict[str, list[Member]]:
    groups: dict[str, list[Member]] = {}
    for name, member in pairs:
        groups.setdefault(name, []).append(member)
    return groups


def cues_of_tiers(origin: str, tiers: Sequence[Tier], patterns: Sequence[str]) -> list[Cue]:
    """Of the tiers that were asked for; else of the word tiers; else of all that may be speech."""
    names = ", ".join(repr(name) for name in dict.fromkeys(tier.name for tier in tiers))
    filled = [tier for tier in tiers if any(cue.text.strip() for cue in tier.cues)]
    if not filled:
        raise StddbError(f"{origin}: it has no annotations")
    if patterns:
        chosen = [tier for tier in filled if any(_is_named(tier, p) for p in patterns)]
        if not chosen:
            raise StddbError(
                f"{origin}: no tier with text is named {a_few(patterns)}: it has {names}"
            )
    else:
        speech = [tier for tier in filled if tier.is_main and not _NOT_WORDS.search(tier.name)]
        chosen = [tier for tier in speech if _WORDS.fullmatch(tier.name)] or speech
        if not chosen:
            raise StddbError(
                f"{origin}: no tier seems to hold words; choose by --tier from {names}"
            )
        if len(chosen) < len(filled):
            log.info("%s: reading %s; --tier chooses others", origin, a_few(t.name for t in chosen))
    return [
        cue._replace(speaker=cue.speaker or _speaker(tier.name, is_alone=len(chosen) == 1))
        for tier in chosen
        for cue in tier.cues
    ]


def _is_named(tier: Tier, pattern: str) -> bool:
    name, pattern = tier.name.strip().casefold(), pattern.strip().casefold()
    return name == pattern or fnmatchcase(name, pattern)


def _speaker(tier_name: str, *, is_alone: bool) -> str | None:
    if word_tier := _WORDS.fullmatch(tier_name):
        return word_tier[1] or None
    return None if is_alone else tier_name or None
