"""What a recogniser's words at a hit say of a term. The features' names are stored with weights."""

import json
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rapidfuzz import fuzz
from rapidfuzz.distance import Levenshtein, Prefix

from stddb.phonetics.language_model import english_language_model, english_rarity
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.normalisation import plain_letters, readings
from stddb.phonetics.speller import CLOSES, OPENS, Speller
from stddb.phonetics.timed_words import Word
from stddb.scoring.calibration import CONSTANT, Weights
from stddb.search.term import Term

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
LISTED, UNLISTED, FOREIGN = "listed", "unlisted", "foreign"  # each has its own weights
# A recogniser cannot write a word that it does not know, so its silence counts only for so much.
_MOST_LOSS = {LISTED: np.inf, UNLISTED: 1.0, FOREIGN: 1.5}
_LEAST_OVERLAP = 0.3  # of a word or of the hit, whichever is shorter
_ENDINGS = "s", "es", "d", "ed", "ing", "ly", "er"
_FIRST_LOGITS = -10.0, 6.0


class Likeness(NamedTuple):
    """Of a term and the run of written words that is most like it. Each is from 0 to 1."""

    letters: float
    sound: float
    is_other_form: bool
    words: tuple[str, ...]


def words_near(words: Sequence[Word], start_s: float, end_s: float) -> list[Word]:
    """Return the words that a hit even grazes, among which ``likeness`` finds the best run."""

    def overlaps(word: Word) -> bool:
        shorter = min(word.end_s - word.start_s, end_s - start_s)
        return min(word.end_s, end_s) - max(word.start_s, start_s) >= _LEAST_OVERLAP * shorter

    return list(filter(overlaps, words))


def likeness(term: Term, words: Sequence[Word], speller: Speller, language: str) -> Likeness:
    spellings = {plain_letters(reading) for reading in term.readings}
    sounds = {variant.phones.tobytes() for variant in term.variants}
    best = Likeness(0, 0, False, ())
    spelt = dict[str, bytes]()
    for run in dict.fromkeys(_runs(words, max(map(len, term.readings), default=len(words)))):
        for word in set(run) - spelt.keys():
            spelt[word] = b"".join(p.tobytes() for _, p in speller.usual_words(word, language))
        written = plain_letters(run)
        said = b"".join(map(spelt.__getitem__, run))
        sound = max(_sound_likeness(term, phones, said) for phones in sounds)
        letters = max(
            (Levenshtein.normalized_similarity(s, written) for s in spellings), default=sound
        )
        if (letters == 1, letters + sound) > (best.letters == 1, best.letters + best.sound):
            is_form = letters < 1 and any(_share_a_stem(s, written) for s in spellings)
            best = Likeness(letters, sound, is_form, run)
    return best


def has_other_forms(term: Term) -> bool:
    """Return whether English has a word that differs from the term's last only in its ending."""
    if not term.readings:
        return False
    word = term.readings[0][-1]
    known = english_language_model().numbers
    stems = {word, *(word.removesuffix(ending) for ending in _ENDINGS), word[:-1]}
    forms = {stem + ending for stem in stems if len(stem) > 2 for ending in ("", *_ENDINGS)}
    return any(form in known for form in forms - {word})


def case_of(term: Term, language: str) -> str:
    return FOREIGN if language != ENGLISH else LISTED if term.is_listed else UNLISTED


def features(term: Term, alike: Likeness, words: Sequence[Word], logit: float) -> dict[str, float]:
    """Return the evidence at one hit.

    ``logit`` is the first pass's, and ``words`` are a recogniser's at the hit.
    """
    is_exact = alike.letters == 1
    confidence = min(word.confidence or 0 for word in words)
    rarity = _rarity(term.readings[0]) if term.readings else 1.0
    otherwise = {
        "letters": alike.letters,
        "sound": alike.sound,
        "homophone": float(alike.sound == 1),
        "homophone_of_rare": (alike.sound == 1) * rarity,
        "other_form": float(alike.is_other_form),
        "rival_confidence": confidence,
        "rival_rarity": _rarity(alike.words),
        "rarity": rarity,
    }
    return {
        "first_logit": float(np.clip(logit, *_FIRST_LOGITS)),
        "exact": float(is_exact),
        "exact_confidence": is_exact * confidence,
        "exact_rarity": is_exact * rarity,
        "respaced": float(is_exact and all(len(r) != len(alike.words) for r in term.readings)),
        **{name: value * (not is_exact) for name, value in otherwise.items()},
    }


def verified_logit(
    term: Term, words: Sequence[Word], speller: Speller, language: str, logit: float
) -> float:
    """Return a hit's log odds, given what a recogniser wrote there."""
    alike = likeness(term, words, speller, language)
    case = case_of(term, language)
    weights = _weights()[case]
    values = features(term, alike, words, logit)
    change = weights[CONSTANT] + sum(weights[name] * value for name, value in values.items())
    return logit + max(change, 0.0 if alike.letters == 1 else -_MOST_LOSS[case])


def _runs(words: Sequence[Word], length: int) -> Iterator[tuple[str, ...]]:
    """Yield the runs of about that many words, in each way to read them."""
    for reading in readings(" ".join(word.text for word in words)):
        for first in range(len(reading)):
            for end in range(first + max(1, min(length, len(reading)) - 2), first + length + 3):
                yield tuple(reading[first:end])


def _sound_likeness(term: Term, phones: bytes, said: bytes) -> float:
    """Return how like two strings of phones are.

    Where the term need not begin or end a word, the rest of that word does not count.
    """
    edges = term.variants[0].edges
    if not len(edges) and len(said) > len(phones):
        return fuzz.partial_ratio(phones, said) / 100
    if len(edges) and not edges[-1] & CLOSES:
        said = said[: len(phones)]
    if len(edges) and not edges[0] & OPENS:
        said = said[-len(phones) :]
    return Levenshtein.normalized_similarity(phones, said)


def _share_a_stem(first: str, second: str) -> bool:
    """Return whether they share one, as "require" and "requiring" do."""
    return Prefix.similarity(first, second) >= max(3, min(len(first), len(second)) - 1)


def _rarity(words: Sequence[str]) -> float:
    """Return that of the rarest word in English: 0 if it is common, and 1 if it is unknown."""
    return max(map(english_rarity, words), default=0.0)


@cache
def _weights() -> dict[str, Weights]:
    return json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
