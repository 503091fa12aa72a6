"""Choose which tiers of an annotation file hold speech."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.formats import own_marks
from stddb.formats.annotations import Cue, Tier
from stddb.runtime.progress import a_few, counted, log

_WORDS = re.compile(r"(?:(.*?)[\s_@-]+)?\W*(?:words?|ort(?:-mau)?)\W*", re.IGNORECASE)
# These are matched with each word of a tier's name.
_SPEECH = re.compile(r"tx|txt|text|transcription|transcript|orthography|utterances?")
_NOT_SPEECH = re.compile(
    r"phon(es?|o|em\w*|et\w*|olog\w*)?|segments?|syll(ables?|abic)?|mau|kan|tones?|tonal|tobi"
    r"|gloss\w*|transla\w*|comments?|notes?|morph(s|em\w*|olog\w*)?|markers?|gestures?"
    r"|ref|segnum|ft[a-z]?|gls|lit|mb|pos"
)
_IDENTIFIER = re.compile(r"[\w.-]*\d[a-z]?")


class ReadTiers(NamedTuple):
    cues: list[Cue]  # of the speech
    kept: list[Tier]  # all but those that an export of ours made, and would make again


def cues_of_tiers(origin: str, tiers: Sequence[Tier], patterns: Sequence[str]) -> ReadTiers:
    """Read the tiers that were asked for; else the word tiers; else all that may be speech."""
    names = ", ".join(repr(name) for name in dict.fromkeys(tier.name for tier in tiers))
    filled = [tier for tier in tiers if any(cue.text.strip() for cue in tier.cues)]
    if not filled:
        raise StddbError(f"{origin}: it has no annotations")
    ours = _exported_pairs(filled)
    if patterns:
        chosen = [tier for tier in filled if any(_is_named(tier, p) for p in patterns)]
        if not chosen:
            raise StddbError(
                f"{origin}: no tier with text is named {a_few(patterns)}: it has {names}"
            )
    else:
        others = [tier for tier in filled if tier.name not in ours]
        chosen = [tier for tier in filled if ours.get(tier.name)] + _speech_tiers(others)
        if not chosen:
            raise StddbError(
                f"{origin}: no tier seems to hold words; choose by --tier from {names}"
            )
        if left := [
            repr(tier.name) for tier in others if not any(tier is taken for taken in chosen)
        ]:
            log.info(
                "%s: reading %s, and leaving out %s; --tier chooses others",
                origin, ", ".join(repr(tier.name) for tier in chosen), ", ".join(left),
            )  # fmt: skip
    cues = []
    kept = []
    for tier in filled:
        is_speech = any(tier is taken for taken in chosen)
        if is_speech:
            tier = _with_voices(tier, is_alone=len(chosen) == 1)
            sentences = None if patterns else ours.get(tier.name)
            cues += _as_corrected(origin, tier.cues, sentences) if sentences else tier.cues
        if tier.name not in ours:
            kept.append(tier._replace(is_speech=is_speech))
    return ReadTiers(cues, kept)


def _exported_pairs(tiers: list[Tier]) -> dict[str, list[Cue]]:
    """Return the sentences of each of our tiers of words. Each tier of sentences has none."""

    def stem(name: str) -> str:
        return re.sub(r" \(overlap \d+\)$", "", name.removesuffix(own_marks.WORD_TIER))

    worded = {stem(tier.name) for tier in tiers if tier.name.endswith(own_marks.WORD_TIER)}
    plain = [tier for tier in tiers if not tier.name.endswith(own_marks.WORD_TIER)]
    pairs: dict[str, list[Cue]] = {}
    for name in worded & {stem(tier.name) for tier in plain}:
        own = [tier for tier in tiers if stem(tier.name) == name]
        pairs |= {tier.name: [] for tier in own}
        words = next(tier for tier in own if tier not in plain)
        words.cues.extend(cue for tier in own if tier not in [*plain, words] for cue in tier.cues)
        pairs[words.name] = [cue for tier in own if tier in plain for cue in tier.cues]
    return pairs


def _as_corrected(origin: str, words: list[Cue], sentences: list[Cue]) -> list[Cue]:
    """Return the words; but a sentence that says something else, since it has been corrected."""
    voice = words[0]
    words = sorted(words, key=_middle_s)
    changed = []
    for sentence in sentences:
        first = bisect_left(words, sentence.start_s, key=_middle_s)
        end = bisect_right(words, sentence.end_s, key=_middle_s)
        written = "".join(own.text for own in sorted(words[first:end], key=lambda own: own[:2]))
        if "".join(sentence.text.split()) != "".join(written.split()):
            words[first:end] = []
            changed.append(sentence._replace(speaker=voice.speaker, channel=voice.channel))
    if changed:
        log.info(
            "%s: %s differ from their tier of words, and were read; --tier '*words' reads those",
            origin, counted(len(changed), "sentence"),
        )  # fmt: skip
    return words + changed


def _middle_s(cue: Cue) -> float:
    return (cue.start_s + cue.end_s) / 2


def _with_voices(tier: Tier, *, is_alone: bool) -> Tier:
    speaker, channel = own_marks.voice_of_tier(_speaker(tier.name, is_alone=is_alone) or "")
    cues = [
        cue._replace(speaker=cue.speaker or speaker, channel=channel or cue.channel)
        for cue in tier.cues
    ]
    return tier._replace(cues=cues)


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
    if tier_name.endswith(own_marks.WORD_TIER):
        return tier_name.removesuffix(own_marks.WORD_TIER)
    if word_tier := _WORDS.fullmatch(tier_name):
        return word_tier[1] or None
    return None if is_alone else tier_name or None
