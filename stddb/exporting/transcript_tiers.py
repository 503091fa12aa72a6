"""A transcript as the tiers of ELAN or Praat. Those that were imported come back as they were."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise

from stddb.formats import own_marks
from stddb.formats.annotations import Cue, Tier
from stddb.formats.own_marks import Voice
from stddb.runtime.grouping import grouped
from stddb.store.sources import IMPORTED
from stddb.transcripts.reading import SourcedWord
from stddb.transcripts.sentences import GAP, REDACTED, Sentence


def transcript_tiers(
    sentences: Sequence[Sentence], speakers: Sequence[str | None], imported: Sequence[Tier]
) -> list[Tier]:
    """Return a person's own tiers, and two more for each voice whose words lie outside them."""
    left = sorted((own for sentence in sentences for own in sentence.words), key=_middle_s)
    tiers = []
    for tier in imported:
        tiers.append(_corrected(tier, left) if tier.is_speech else tier)
    untaken = set(left)
    rest = [
        (speaker, Sentence(words))
        for speaker, sentence in zip(speakers, sentences, strict=True)
        if (words := [own for own in sentence.words if own in untaken])
    ]
    return [*tiers, *_voice_tiers(rest, len({own.channel for own in sentences}) > 1)]


def timed_cue(start_s: float, end_s: float, text: str, speaker: str | None = None) -> Cue:
    return Cue(round(start_s, 3), round(max(end_s, start_s + 0.001), 3), text, speaker)


def _corrected(tier: Tier, words: list[SourcedWord]) -> Tier:
    """Return a tier with what people have since corrected, and take its words out of the list."""
    cues = []
    for cue in tier.cues:
        first = bisect_left(words, cue.start_s, key=_middle_s)
        end = bisect_right(words, cue.end_s, key=_middle_s)
        near = [own for own in words[first:end] if own.word.text != REDACTED]
        speakers = [own.word.speaker for own in near]
        # Where two people speak at once, each tier takes its own speaker's words.
        within = [own for own in near if cue.speaker not in speakers or own.word[5] == cue.speaker]
        words[first:end] = [own for own in words[first:end] if own not in within]
        is_changed = any(own.source != GAP and own.source.name != IMPORTED for own in within)
        is_shorter = len(within) < _spoken_count(cue)
        cues.append(cue._replace(text=Sentence(within).text) if is_changed or is_shorter else cue)
    return tier._replace(cues=[cue for cue in cues if cue.text])


def _spoken_count(cue: Cue) -> int:
    from stddb.formats.cue_text import spoken_text

    return len(spoken_text(cue.text).split())


def _middle_s(sourced: SourcedWord) -> float:
    return sourced.word.middle_s


def _voice_tiers(said: list[tuple[str | None, Sentence]], has_channels: bool) -> Iterator[Tier]:
    def name(speaker: str | None, sentence: Sentence) -> str:
        voice = own_marks.voice_of_label(speaker)
        voice = Voice(voice.speaker, sentence.channel if has_channels else None)
        return own_marks.tier_name(voice, is_machines=bool(sentence.machine))

    for title, own in grouped((name(*pair), pair) for pair in said).items():
        speaker = own_marks.voice_of_label(own[0][0]).speaker
        words = [timed_cue(*w[1:4], speaker) for _, sentence in own for w, _ in sentence.words]
        for n, (word, following) in enumerate(pairwise(words)):
            if word.start_s < following.start_s < word.end_s:  # recognisers let neighbours overlap
                words[n] = word._replace(end_s=following.start_s)
        yield Tier(title, [timed_cue(p.start_s, p.end_s, p.text, speaker) for _, p in own])
        yield Tier(title + own_marks.WORD_TIER, words)
