"""Check a recogniser's words against the phones that the index heard on its own."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.acoustic.loose_alignment import place_words
from stddb.features.quantise import STEPS_PER_NAT, restore_probabilities
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.timed_words import Word
from stddb.runtime.arrays import Floats
from stddb.scoring.calibration import Features, Weights, weighted
from stddb.scoring.normalisation import sigmoid
from stddb.store.passage_cache import PassageText
from stddb.transcripts.passages import Passage
from stddb.transcripts.timing import RECOGNISED, spelt_out

WEIGHTS_FILE = Path(__file__).with_name("confidence.json")
_WEAKLY_SPELT = frozenset("ar fa ur ps sd he yi ja yue th lo km my bo".split())
_WORD_REACH_S = 0.16  # within which speech counts as that word's
_UNWRITTEN_S = 0.6  # of speech with no word, for a passage to be heard again
_DRIFTED = 1.75  # nats a frame of speech, likewise; a right text costs about 0.7
_CLEARLY_BETTER = 0.85
_MOST_SHIFT_S = 0.4
_WELL_PLACED = 2.0  # nats a frame
_LEAST_JUDGED_S = 1.0
# The weights come from read speech, and in talk a doubtful word is more often right. These two
# were chosen on the clinic's interviews and the calls.
_SLOPE = 0.72
_SHIFT = 0.7
# The posterior below which a word with no speech under it is dropped. The index takes a far
# interviewer for silence, so its word alone is not enough.
_SOUNDLESS = 0.5


class Fit(NamedTuple):
    total: float  # nats, of the best alignment of all the words with all the sound
    costs: Floats  # of each word, a frame; NaN if it has no place
    speech: Floats  # the share of each word's own time that is speech
    unwritten_s: float  # of speech that is in no word's own time
    speech_s: float
    times_s: Floats  # (words, 2), by the aligner; NaN where it has no place


def can_align(passage: Passage) -> bool:
    """Return whether our aligner can time this passage's words. If not, the recogniser must."""
    speller = passage.file.speller
    is_spelt = speller.spelling == "universal" and passage.language not in _WEAKLY_SPELT
    is_english = passage.language == ENGLISH and speller.reads_english
    return passage.posteriorgram is not None and (is_spelt or is_english)


def fit_of(passage: Passage, words: Sequence[Word]) -> Fit:
    """Compare timed words with a passage that ``can_align``."""
    rows = np.asarray(passage.posteriorgram)
    frame_s = passage.file.frame_ms / 1000
    spelt = spelt_out([word.text for word in words], passage.file.speller, passage.language)
    sayable = [n for n, phones in enumerate(spelt) if phones]
    costs = np.zeros(len(words))
    fillers = ((rows[:, 0] - rows.min(axis=1)) / STEPS_PER_NAT).clip(max=RECOGNISED.filler)
    skipped = 0
    times_s = np.full((len(words), 2), np.nan)
    if sayable:
        phones = np.array([phone for word in spelt for phone in word], np.int64)
        starts = np.cumsum([0, *(len(spelt[n]) for n in sayable)])
        block = np.array([[0, len(sayable), 0, len(rows)]])
        placed = place_words(rows, phones, starts, block, RECOGNISED)
        costs[sayable] = np.where(placed.firsts < 0, np.nan, placed.costs)
        bounds = np.stack([placed.firsts, placed.lasts + 1], axis=1)
        times_s[sayable] = np.where(
            bounds[:, :1] < 0, np.nan, passage.start_ms / 1000 + frame_s * bounds
        )
        skipped = int((placed.firsts < 0).sum())
        for first, last, cost in zip(*placed, strict=True):
            fillers[max(first, 0) : last + 1] = cost
    is_speech = restore_probabilities(rows[:, 0]) < 0.5
    is_unwritten = is_speech.copy()
    speech = np.zeros(len(words))
    for n, word in enumerate(words):
        reach_s = np.array([word.start_s - _WORD_REACH_S, word.end_s + _WORD_REACH_S])
        own = slice(*((reach_s - passage.start_ms / 1000) / frame_s).clip(0).astype(int))
        is_unwritten[own] = False
        speech[n] = is_speech[own].sum() / max(len(is_speech[own]), 1)
    total = float(fillers.sum()) + skipped * RECOGNISED.skip
    unwritten_s = frame_s * is_unwritten.sum()
    return Fit(total, costs, speech, unwritten_s, frame_s * is_speech.sum(), times_s)


def features(words: Sequence[Word], fit: Fit) -> Features:
    """Return what tells whether each word is right. Their names are stored with the weights."""
    posteriors = np.array([word.confidence or 0 for word in words]).clip(0.01, 0.9999)
    beside = np.pad(posteriors, 1, constant_values=1)
    return {
        "logit": np.log(posteriors / (1 - posteriors)),
        "neighbours": np.minimum(beside[:-2], beside[2:]),
        "passage": np.full(len(words), posteriors.mean()),
        "cost": np.nan_to_num(fit.costs),
        "unplaced": np.isnan(fit.costs).astype(float),
        "speech": fit.speech,
    }


def checked(passage: Passage, text: PassageText, source: str) -> PassageText:
    """Give each word its chance of being right, and drop the unlikely ones that have no sound.

    The text is marked to be heard again if it skips speech, or does not sound like it.
    """
    weights = _weights().get(source)
    if not (weights and can_align(passage)):
        return text
    fit = fit_of(passage, text.words)
    logits = weighted(features(text.words, fit), weights) if text.words else np.zeros(0)
    chances = sigmoid(_SLOPE * logits + _SHIFT)
    text = _retimed(passage, text, fit)
    words = [
        word._replace(confidence=round(float(chance), 3))
        for word, chance, speech in zip(text.words, chances, fit.speech, strict=True)
        if speech or (word.confidence or 0) >= _SOUNDLESS
    ]
    frames = fit.speech_s * 1000 / passage.file.frame_ms
    has_drifted = fit.speech_s >= _LEAST_JUDGED_S and fit.total > _DRIFTED * frames
    is_doubtful = bool(has_drifted or fit.unwritten_s >= _UNWRITTEN_S)
    return PassageText(words, text.language, is_doubtful, text.lattice if words else None)


def _retimed(passage: Passage, text: PassageText, fit: Fit) -> PassageText:
    """Move the words and their lattice to the aligner's finer times, where it nearly agrees."""
    own_s = np.array([word[1:3] for word in text.words]).reshape(-1, 2)
    is_sure = (abs(fit.times_s - own_s) <= _MOST_SHIFT_S).all(axis=1) & (fit.costs < _WELL_PLACED)
    if not is_sure.any():
        return text
    # A little within each word, since one word's end is often the next one's start.
    old_s = (own_s[is_sure] + [0.001, -0.001]).ravel()
    new_s = fit.times_s[is_sure].ravel()

    def moved(times_s: Floats) -> Floats:
        shifted_s = times_s + np.interp(times_s, old_s, new_s - old_s)
        return shifted_s.clip(passage.start_ms / 1000, passage.end_ms / 1000).round(3)

    times_s = np.where(is_sure[:, None], fit.times_s.round(3), moved(own_s))
    if (np.diff(times_s.ravel()) < -0.01).any() or (np.diff(times_s) <= 0).any():
        return text  # it would leave no room for a word that it could not place
    words = [
        w._replace(start_s=a, end_s=b)
        for w, (a, b) in zip(text.words, times_s.tolist(), strict=True)
    ]
    lattice = text.lattice
    if lattice:
        nodes_ms = np.rint(1000 * moved(lattice.times_ms / 1000)).astype(int)
        lattice = lattice._replace(times_ms=np.maximum.accumulate(nodes_ms))
    return text._replace(words=words, lattice=lattice)


def better(passage: Passage, first: PassageText, second: PassageText) -> PassageText:
    """Return the hearing that fits the sound. The second had less context, so it must be clear."""
    if can_align(passage):
        old, new = (fit_of(passage, text.words).total for text in (first, second))
        return second if new < _CLEARLY_BETTER * old else first
    return max(first, second, key=lambda text: sum(w.end_s - w.start_s for w in text.words))


@cache
def _weights() -> dict[str, Weights]:
    return json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
