"""Give the words of a window their times and passages, and drop those with no sound under them."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from stddb.acoustic.loose_alignment import Penalties, place_words
from stddb.asr.whisper import Writing
from stddb.features.quantise import restore_probabilities
from stddb.phonetics.normalisation import token_readings
from stddb.phonetics.timed_words import Word
from stddb.runtime.arrays import Bools, Ints
from stddb.store.passage_cache import PassageText
from stddb.transcripts.passages import Passage
from stddb.transcripts.windows import offsets_s

_PENALTIES = Penalties(filler=2.5, skip=6.0)  # Whisper's text is nearer the truth than a typescript
_WEAKLY_SPELT = {
    "ar",
    "fa",
    "ur",
    "ps",
    "sd",
    "he",
    "yi",
    "ja",
    "yue",
    "th",
    "lo",
    "km",
    "my",
    "bo",
}
_SWALLOWED_PHONES = 6  # so few may be said too quickly for the aligner to find
_LEAST_MS_A_PHONE = 25
_SKIPPED_MS, _SKIPPED_SHARE = 1000, 0.6  # of speech with no word, in a row or of a whole passage


def can_align(passage: Passage) -> bool:
    """Whether our aligner can time this passage's words. If not, Whisper must."""
    speller = passage.file.speller
    is_spelt = speller.spelling == "universal" and passage.language not in _WEAKLY_SPELT
    return passage.posteriorgram is not None and (
        is_spelt or (passage.language == "en" and speller.reads_english)
    )


def texts_of(passages: Sequence[Passage], writing: Writing) -> list[PassageText]:
    """Share out what Whisper wrote for passages that follow each other."""
    if not can_align(passages[0]):
        return _by_whispers_times(passages, writing)
    rows = np.concatenate([p.posteriorgram for p in passages if p.posteriorgram is not None])
    frame_ms, is_speech = passages[0].file.frame_ms, restore_probabilities(rows[:, 0]) < 0.5
    spelt = _spelt(passages[0], writing)
    firsts, ends = _with_unplaced(*_placed(rows, spelt), spelt, is_speech, frame_ms)
    bounds = np.cumsum([0, *((p.end_ms - p.start_ms) // frame_ms for p in passages)])
    holders, texts = np.searchsorted(bounds[1:-1], (firsts + ends - 1) // 2, "right"), []
    for n, passage in enumerate(passages):
        is_unwritten, words = is_speech[bounds[n] : bounds[n + 1]].copy(), []
        spoken = is_unwritten.sum()
        for k in np.flatnonzero((holders == n) & (firsts >= 0)):
            first, end = (np.clip([firsts[k], ends[k]], *bounds[n : n + 2]) - bounds[n]).tolist()
            is_unwritten[first:end] = False
            start_s, end_s = ((passage.start_ms + row * frame_ms) / 1000 for row in (first, end))
            words.append(Word(passage.channel, start_s, end_s, *writing.words[k][3:]))
        is_skipped = is_unwritten.sum() > min(_SKIPPED_SHARE * spoken, _SKIPPED_MS / frame_ms)
        texts.append(PassageText(words, writing.language, bool(is_skipped and writing.language)))
    return texts


def _spelt(passage: Passage, writing: Writing) -> list[list[int]]:
    usual_words = passage.file.speller.usual_words
    return [
        [
            p
            for _, phones in usual_words(" ".join(said[0]), writing.language)
            for p in phones.tolist()
        ]
        for said in token_readings([word.text for word in writing.words])
    ]


def _placed(rows: Ints, spelt: list[list[int]]) -> tuple[Ints, Ints]:
    """Return each word's first row and its end; or -1, if the aligner found no place for it."""
    firsts, ends = np.full((2, len(spelt)), -1)
    if sayable := [n for n, phones in enumerate(spelt) if phones]:
        phones = np.array([phone for word in spelt for phone in word], np.int64)
        starts = np.cumsum([0, *(len(spelt[n]) for n in sayable)])
        block = np.array([[0, len(sayable), 0, len(rows)]], np.int64)
        placed = place_words(rows, phones, starts, block, _PENALTIES)
        firsts[sayable], ends[sayable] = placed.firsts, placed.lasts + 1
    return firsts, ends


def _with_unplaced(
    firsts: Ints, ends: Ints, spelt: list[list[int]], is_speech: Bools, frame_ms: int
) -> tuple[Ints, Ints]:
    """Spread each run of unplaced words over the speech between its neighbours, if it fits."""
    for is_placed, group in groupby(range(len(firsts)), (firsts >= 0).__getitem__):
        if is_placed:
            continue
        run = list(group)
        low = ends[run[0] - 1] if run[0] else 0
        high = firsts[run[-1] + 1] if run[-1] + 1 < len(firsts) else len(is_speech)
        speech = low + np.flatnonzero(is_speech[low:high])
        sizes = np.cumsum([0, *(len(spelt[n]) or 1 for n in run)])
        if len(speech) * frame_ms >= _LEAST_MS_A_PHONE * sizes[-1]:
            shares = sizes * len(speech) // sizes[-1]
            firsts[run] = speech[shares[:-1]]
            ends[run] = speech[np.maximum(shares[1:] - 1, shares[:-1])] + 1
        elif sizes[-1] <= _SWALLOWED_PHONES and run[-1] + 1 < len(firsts):
            # They borrow the first frames of the next word, so that the order of starts holds.
            borrowed = min(len(run), ends[run[-1] + 1] - high - 1)
            firsts[run] = high + borrowed - len(run) + np.arange(len(run))
            firsts[run] = firsts[run].clip(low)
            ends[run], firsts[run[-1] + 1] = firsts[run] + 1, high + borrowed
    return firsts, ends


def _by_whispers_times(passages: Sequence[Passage], writing: Writing) -> list[PassageText]:
    starts_s = offsets_s(passages)
    texts = [PassageText([], writing.language, False) for _ in passages]
    for word in writing.words:
        # A word that follows a pause tends to start early, so its end is surer.
        n = int(np.searchsorted(starts_s[1:], (word.start_s + 3 * word.end_s) / 4))
        times = (np.array(word[1:3]) - starts_s[n]).clip(0, passages[n].seconds)
        start_s, end_s = (times + passages[n].start_ms / 1000).round(3).tolist()
        texts[n].words.append(
            Word(passages[n].channel, start_s, end_s, word.text, float(word.confidence or 0))
        )
    return texts
