"""Choose which tiers of an annotation file hold speech."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Tier
from stddb.runtime.progress import a_few, log

_WORDS = re.compile(r"(?:(.*?)[\s_@-]+)?\W*(?:words?|ort(?:-mau)?)\W*", re.IGNORECASE)
# These are matched with each word of a tier's name.
_SPEECH = re.compile(r"tx|txt|text|transcription|transcript|orthography|utterances?")
_NOT_SPEECH = re.compile(
    r"phon(es?|o|em\w*|et\w*|olog\w*)?|segments?|syll(ables?|abic)?|mau|kan|tones?|tonal|tobi"
    r"|gloss\w*|transla\w*|comments?|notes?|morph(s|em\w*|olog\w*)?|markers?|gestures?"
    r"|ref|segnum|ft[a-z]?|gls|lit|mb|pos"
)
_IDENTIFIER = re.compile(r"[\w.-]*\d[a-z]?")


def cues_of_tiers(origin: str, tiers: Sequence[Tier], patterns: Sequence[str]) -> list[Cue]:
    """Return the cues of the tiers that were asked for; else of the word tiers; else of all that
    may be speech.
    """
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
        if not (chosen := _speech_tiers(filled)):
            raise StddbError(
                f"{origin}: no tier seems to hold words; choose by --tier from {names}"
            )
        if left := [
            repr(tier.name) for tier in filled if not any(tier is taken for taken in chosen)
        ]:
            log.info(
                "%s: reading %s, and leaving out %s; --tier chooses others",
                origin, ", ".join(repr(tier.name) for tier in chosen), ", ".join(left),
            )  # fmt: skip
    return [
        cue._replace(speaker=cue.speaker or _speaker(tier.name, is_alone=len(chosen) == 1))
        for tier in chosen
        for cue in tier.cues
    ]


def _speech_tiers(tiers: list[Tier]) -> list[Tier]:
    speech = [tier for tier in tiers if tier.is_main and not _is_other_kind(tier)]
    if words := [tier for tier in speech if _WORDS.fullmatch(tier.name)]:
        return words
    # A tier of sentence numbers has the speech hanging from it.
    taken = {tier.name for tier in speech}
    for tier in tiers:
        is_text = any(map(_SPEECH.fullmatch, _kind_words(tier))) and not _is_other_kind(tier)
        if tier.parent and tier.parent not in taken and is_text:
            speech.append(tier)
        if tier.parent in taken or (tier.parent and is_text):
            taken |= {tier.name, tier.parent}
    return speech


def _is_other_kind(tier: Tier) -> bool:
    texts = [cue.text.strip() for cue in tier.cues]
    is_numbering = len(set(texts)) == len(texts) > 1 and all(map(_IDENTIFIER.fullmatch, texts))
    is_named_so = any(map(_NOT_SPEECH.fullmatch, _kind_words(tier)))
    return not _WORDS.fullmatch(tier.name) and (is_named_so or is_numbering)


def _kind_words(tier: Tier) -> list[str]:
    """Return the words of its name, but for its speaker's, who may well be called Tone."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tier.name.partition("@")[0])
    speaker = re.findall(r"[^\W\d_]+", (tier.cues[0].speaker or "").casefold())
    return [word for word in re.findall(r"[^\W\d_]+", name.casefold()) if word not in speaker]


def _is_named(tier: Tier, pattern: str) -> bool:
    name = tier.name.strip().casefold()
    pattern = pattern.strip().casefold()
    return name == pattern or fnmatchcase(name, pattern)


def _speaker(tier_name: str, *, is_alone: bool) -> str | None:
    if word_tier := _WORDS.fullmatch(tier_name):
        return word_tier[1] or None
    return None if is_alone else tier_name or None
