"""Set some speech aside, to choose checkpoints and learn confusions on unheard voices."""

import zlib
from collections import Counter

from stddb.training.utterance import Utterance

_SHARE = 0.05


def hold_out(utterances: list[Utterance]) -> tuple[list[Utterance], list[Utterance]]:
    """Split into speech to learn from and speech to test on, which share no sentence.

    Whole speakers are set aside where there are enough of them, and else single sentences.
    """
    transcribed = [utterance for utterance in utterances if utterance.words]
    quota = _SHARE * sum(utterance.ticks for utterance in transcribed)
    ticks = Counter[str]()
    for utterance in transcribed:
        ticks[utterance.speaker] += utterance.ticks
    speakers, total = set(), 0
    for speaker in sorted(filter(None, ticks), key=_shuffled):
        if ticks[speaker] <= quota / 2 and total + ticks[speaker] <= quota:
            speakers.add(speaker)
            total += ticks[speaker]
    learnt = [utterance for utterance in utterances if utterance.speaker not in speakers]
    sentences = {utterance.words for utterance in learnt}
    tested = [utterance for utterance in transcribed if utterance.words not in sentences]
    if sum(utterance.ticks for utterance in tested) >= quota / 4:
        return learnt, tested
    ordered = sorted({utterance.words for utterance in transcribed}, key=_shuffled)
    aside = set(ordered[: max(1, round(_SHARE * len(ordered)))])
    return (
        [utterance for utterance in utterances if utterance.words not in aside],
        [utterance for utterance in utterances if utterance.words in aside],
    )


def _shuffled(value: object) -> int:
    return zlib.crc32(repr(value).encode())
