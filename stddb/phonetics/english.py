"""English phones, and the pronunciations of any English spelling."""

import re
from collections import Counter
from functools import lru_cache

from stddb.phonetics import cmudict, g2p, numbers
from stddb.phonetics.cmudict import Pronunciation
from stddb.phonetics.guesses import Guess, best_combinations, model_guesses
from stddb.phonetics.language_model import english_cost, english_language_model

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
_CLITICS = {"ll": ("AH", "L"), "d": ("D",), "ve": ("AH", "V"), "re": ("ER",)}
_AFFIX_WORDS, _FEWEST_AFFIX_WORDS = 60, 2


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
    return _listed(word) or _inflected(word) or _unlisted(word)


def as_acronym(word: str) -> tuple[Guess, ...]:
    """Return the ways to say it letter by letter and as a word, such as SEC, GAAP and CEOs."""
    if plural := re.fullmatch(r"([a-z]{2,})'s", word):
        return tuple(Guess(_with_s(g.phones), g.cost) for g in as_acronym(plural[1]))
    as_word = pronounce(word)[:2] + _listed(re.sub(r"([aeiou])\1", r"\1", word))[:1]
    return tuple(dict.fromkeys([*as_word[:1], Guess(_letter_names(word), 0.0), *as_word[1:]]))


def affix_phones(letters: str, *, is_ending: bool) -> Pronunciation:
    """Return the phones that most words share which begin or end with those letters; or none."""
    words = words_with_affix(letters, is_ending=is_ending)[:_AFFIX_WORDS]
    said = [
        found[0][:: -1 if is_ending else 1] for word in words if (found := cmudict.look_up(word))
    ]
    for length in range(len(letters) + 1, len(letters) // 2, -1):
        counts = Counter(phones[:length] for phones in said if len(phones) > length).most_common(1)
        if counts and counts[0][1] > max(_FEWEST_AFFIX_WORDS, len(said) / 2):
            return counts[0][0][:: -1 if is_ending else 1]
    return ()


def words_with_affix(letters: str, *, is_ending: bool) -> list[str]:
    """Return the longer words that begin or end with those letters, the commonest first."""
    has = str.endswith if is_ending else str.startswith
    words = (word for word in english_language_model().words if has(word, letters))
    return sorted((word for word in words if word != letters), key=english_cost)


def _inflected(word: str) -> tuple[Guess, ...]:
    """Guess a possessive or a contraction from its stem, and a plural from a listed one."""
    stem, mark, ending = word.rpartition("'")
    if mark and ending in _CLITICS:
        return tuple(Guess((*g.phones, *_CLITICS[ending]), g.cost) for g in pronounce(stem))
    if mark and ending == "s":
        return tuple(Guess(_with_s(g.phones), g.cost) for g in pronounce(stem))
    if len(word) > _LONGEST_INITIALISM and word.endswith("s") and (stems := _listed(word[:-1])):
        plurals = [Guess(_with_s(guess.phones), 0.0) for guess in stems]
        return (*plurals, *(g for g in _unlisted(word)[:2] if g not in plurals))
    return ()


def _with_s(phones: Pronunciation) -> Pronunciation:
    if phones[-1] in ("S", "Z", "SH", "ZH", "CH", "JH"):
        return (*phones, "IH", "Z")
    return (*phones, "Z" if "voiced" in FEATURES[phones[-1]] else "S")


def _letter_names(word: str) -> Pronunciation:
    return tuple(phone for letter in word for phone in cmudict.look_up(f"{letter}.")[0])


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
    if has_vowel:
        return (*guesses, Guess(_letter_names(word), _INITIALISM_COST))
    return (Guess(_letter_names(word), 0.0), *guesses)
