"""Share a clip's words out among its passages, and drop those with no sound under them."""

from collections.abc import Sequence

import numpy as np

from stddb.asr.protocol import Recognition
from stddb.features.quantise import restore_probabilities
from stddb.methods.lattice.graph import Lattice
from stddb.phonetics.timed_words import Word
from stddb.store.passage_cache import PassageText
from stddb.transcripts.checking import checked
from stddb.transcripts.passages import Passage
from stddb.transcripts.timing import RECOGNISED, spelt_out, time_words
from stddb.transcripts.windows import offsets_s

# A passage was skipped if so much of its speech has no word.
_SKIPPED_MS = 1000
_SKIPPED_SHARE = 0.6


def texts_of(
    passages: Sequence[Passage], recognition: Recognition, source: str
) -> list[PassageText]:
    if recognition.is_timed:
        timed = zip(passages, _by_its_own_times(passages, recognition), strict=True)
        return [checked(passage, text, source) for passage, text in timed]
    file = passages[0].file
    rows = np.concatenate([p.posteriorgram for p in passages if p.posteriorgram is not None])
    is_speech = restore_probabilities(rows[:, 0]) < 0.5
    spelt = spelt_out([word.text for word in recognition.words], file.speller, recognition.language)
    firsts, ends = time_words(rows, spelt, file.frame_ms, RECOGNISED)
    bounds = np.cumsum([0, *((p.end_ms - p.start_ms) // file.frame_ms for p in passages)])
    holders = np.searchsorted(bounds[1:-1], (firsts + ends - 1) // 2, "right")
    texts = []
    for n, passage in enumerate(passages):
        is_unwritten = is_speech[bounds[n] : bounds[n + 1]].copy()
        most_unwritten = min(_SKIPPED_SHARE * is_unwritten.sum(), _SKIPPED_MS / file.frame_ms)
        words = []
        for k in np.flatnonzero((holders == n) & (firsts >= 0)):
            own_rows = np.clip([firsts[k], ends[k]], *bounds[n : n + 2]) - bounds[n]
            is_unwritten[slice(*own_rows)] = False
            start_s, end_s = ((passage.start_ms + own_rows * file.frame_ms) / 1000).tolist()
            words.append(Word(passage.channel, start_s, end_s, *recognition.words[k][3:]))
        is_doubtful = is_unwritten.sum() > most_unwritten and recognition.language is not None
        texts.append(PassageText(words, recognition.language, bool(is_doubtful)))
    return texts


def _by_its_own_times(passages: Sequence[Passage], recognition: Recognition) -> list[PassageText]:
    starts_s = offsets_s(passages)
    ends_s = starts_s + [passage.seconds for passage in passages]
    cuts_s = (ends_s[:-1] + starts_s[1:]) / 2
    lattice = recognition.lattice
    parts = lattice.split(1000 * cuts_s) if lattice else [None] * len(passages)
    texts = [
        PassageText([], recognition.language, False, part and _within(passage, part, start_s))
        for passage, part, start_s in zip(passages, parts, starts_s, strict=True)
    ]
    for word in recognition.words:
        # With no lattice to agree with, its end counts most: after a pause it tends to start early.
        time_s = word.middle_s if lattice else (word.start_s + 3 * word.end_s) / 4
        n = int(np.searchsorted(cuts_s, time_s, "right"))
        times_s = (np.array(word[1:3]) - starts_s[n]).clip(0, passages[n].seconds)
        start_s, end_s = (times_s + passages[n].start_ms / 1000).round(3).tolist()
        texts[n].words.append(Word(passages[n].channel, start_s, end_s, *word[3:]))
    return texts


def _within(passage: Passage, lattice: Lattice, offset_s: float) -> Lattice:
    """Return part of a clip's lattice with the recording's times."""
    times_ms = lattice.times_ms - round(1000 * offset_s) + passage.start_ms
    return lattice._replace(times_ms=times_ms.clip(passage.start_ms, passage.end_ms))
