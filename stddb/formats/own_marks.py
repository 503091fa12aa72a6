"""What stddb's exports put around the words. Its readers take each off again."""

import re
from typing import NamedTuple

MACHINE = "(machine)"
MACHINE_CUE = "[machine transcript]"
NOT_TIMED = re.compile(r"\[not timed: ([^\[\]]*)\]")
LENGTH = "Length"
NO_SPEAKER = "speech"  # as the name of a tier
WORD_TIER = " - words"
JOINER = "\u2060"  # unseen; after a colon or an angle bracket, it shows that this is no markup
HEADING_LINE = re.compile(
    rf"{LENGTH}: \d+:\d\d:\d\d(;.*)?|(Machine transcript|The parts marked \(machine\) are) by .*"
)

_CHANNEL = re.compile(r"Channel (\d{1,2})")
_TIER = re.compile(r"(.*?)(?: \(channel (\d{1,2})\))?(?: \(machine\))?(?: \(overlap \d+\))?")


class Voice(NamedTuple):
    speaker: str | None
    channel: int | None = None


def not_timed(text: str) -> str:
    return f"[not timed: {text.replace('[', '(').replace(']', ')')}]"


def with_all_words(text: str) -> str:
    """Return a text with its untimed words among the others."""
    return NOT_TIMED.sub(r"\1", text)


def channel_label(channel: int) -> str:
    return f"Channel {channel}"


def as_label(name: str) -> str:
    """Return a name that ends only at the colon that is put after it."""
    return " ".join(name.split()).replace(":", f":{JOINER}")


def tier_name(voice: Voice, *, is_machines: bool) -> str:
    channel = f" (channel {voice.channel})" if voice.channel else ""
    return f"{voice.speaker or NO_SPEAKER}{channel}" + f" {MACHINE}" * is_machines


def lane_name(name: str, lane: int) -> str:
    """Name one of the tiers that a tier becomes where its annotations overlap."""
    stem = name.removesuffix(WORD_TIER)
    return name if lane == 1 else f"{stem} (overlap {lane}){name[len(stem) :]}"


def voice_of_tier(name: str) -> Voice:
    speaker, channel = _TIER.fullmatch(name.replace("\n", " ")).groups()  # type: ignore[union-attr]
    return Voice(None if speaker == NO_SPEAKER else speaker or None, int(channel or 0) or None)


def voice_of_label(label: str | None) -> Voice:
    if channel := _CHANNEL.fullmatch(label or ""):
        return Voice(None, int(channel[1]) or None)
    return Voice(label and label.replace(JOINER, ""))
