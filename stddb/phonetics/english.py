"""English phones, and the pronunciations of any English spelling."""

import re
from functools import lru_cache

from stddb.phonetics import cmudict, g2p, numbers
from stddb.phonetics.guesses import Guess, best_combinations, model_guesses

# Each phone's distinctive features. Diphthongs take their start's place and their glide's.
FEATURES = {
    "AA": "vowel voiced low back tense",
    "AE": "vowel voiced low front",
    "AH": "vowel voiced",
    "AO": "vowel voiced low back tense labial",
    "AW": "vowel voiced low tense glide labial",
    "AY": "vowel voiced low tense glide front",
    "B": "voiced obstruent stop labial",
    "CH": "obstruent stop fricative strident coronal high",
    "D": "voiced obstruent stop coronal",
    "DH": "voiced obstruent fricative coronal",
    "EH": "vowel voiced front",
    "ER": "vowel voiced rhotic",
    "EY": "vowel voiced front tense glide",
    "F": "obstruent fricative labial",
    "G": "voiced obstruent stop back",
    "HH": "fricative",
    "IH": "vowel voiced high front",
    "IY": "vowel voiced high front tense",
    "JH": "voiced obstruent stop fricative strident coronal high",
    "K": "obstruent stop back",
    "L": "voiced coronal back",
    "M": "voiced nasal stop labial",
    "N": "voiced nasal stop coronal",
    "NG": "voiced nasal stop back",
    "OW": "vowel voiced back tense glide labial",
    "OY": "vowel voiced back tense glide labial front",
    "P": "obstruent stop labial",
    "R": "voiced rhotic",
    "S": "obstruent fricative strident coronal",
    "SH": "obstruent fricative strident coronal high",
    "T": "obstruent stop coronal",
    "TH": "obstruent fricative coronal",
    "UH": "vowel voiced high back labial",
    "UW": "vowel voiced high back tense labial",
    "V": "voiced obstruent fricative labial",
    "W": "voiced high back glide labial",
    "Y": "voiced high front glide",
    "Z": "voiced obstruent fricative strident coronal",
    "ZH": "voiced obstruent fricative strident coronal high",
}
PHONES = ("sil", *FEATURES)
_LONGEST_INITIALISM = 4
_INITIALISM_COST = 1.5


@lru_cache(maxsize=1 << 14)
def pronounce(word: str) -> tuple[Guess, ...]:
    """Guesses for one word from ``split_words``. Other scripts are transliterated first."""
    if word == "&":
        return pronounce("and")
    if number := numbers.NUMBER.search(word):
        said = [g for reading in numbers.readings(number) for g in _phrase(reading.split())[:1]]
        before, after = pronounce(word[: number.start()]), pronounce(word[number.end() :])
        return best_combinations([before, said, after])
    if not word.isascii():
        from anyascii import anyascii

        return pronounce(re.sub("[^a-z0-9']", "", anyascii(word).lower()))
    return _listed(word) or _unlisted(word)


def _phrase(words: list[str]) -> tuple[Guess, ...]:
    return best_combinations([pronounce(word) for word in words])


def _listed(word: str) -> tuple[Guess, ...]:
    with_apostrophe = (f"{word[:cut]}'{word[cut:]}" for cut in (-1, -2, 1) if len(word) > 3)
    for spelling in (word, word.replace("'", ""), *with_apostrophe):
        if found := cmudict.look_up(spelling):
            return tuple(Guess(phones, 0.0) for phones in found)
    return ()


def _unlisted(word: str) -> tuple[Guess, ...]:
    if not word:
        return ()
    guesses = model_guesses(g2p.bundled_model(), word)
    has_vowel = bool(set(word) & set("aeiouy"))
    if not word.isalpha() or (has_vowel and len(word) > _LONGEST_INITIALISM):
        return guesses
    names = tuple(p for letter in word for p in cmudict.look_up(f"{letter}.")[0])
    if has_vowel:
        return (*guesses, Guess(names, _INITIALISM_COST))
    return (Guess(names, 0.0), *guesses)
