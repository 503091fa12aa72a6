"""Write a word of any script in the letters a to z."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from anyascii import anyascii

ALPHABET = ("-", " ", *"abcdefghijklmnopqrstuvwxyz")  # of the letter head: blank, word break
WORD_BREAK = 1
# Field orthographies borrow these for their look, and anyascii would read them as Greek.
_LOOK_ALIKES = str.maketrans("εωηɛɔŋ", "eoŋeoŋ")
_ABUGIDAS = range(0x900, 0xE00)  # Devanagari to Sinhala
_DROPS_LAST_VOWEL = ("DEVANAGARI", "BENGALI", "GURMUKHI", "GUJARATI")
_CONSONANT = re.compile(r" LETTER (?!VOCALIC|CHILLU|KHANDA|SHORT|CANDRA)[^AEIOU]")
_VOWEL_OR_NONE = re.compile("VOWEL SIGN|VIRAMA|AL-LAKUNA")


def script_of(word: str) -> str:
    """The first word of its letters' Unicode names, such as CYRILLIC. LATIN, if it has any."""
    scripts = [unicodedata.name(letter, "?").split()[0] for letter in word if letter.isalpha()]
    return "LATIN" if "LATIN" in scripts or not scripts else scripts[0]


def in_latin_script(word: str) -> str:
    """A word that is in it already keeps its marks."""
    if script_of(word) == "LATIN":
        return unicodedata.normalize(
            "NFC", unicodedata.normalize("NFD", word).translate(_LOOK_ALIKES)
        )
    return re.sub("[^a-z]", "", anyascii(_with_inherent_vowels(word)).lower())


@lru_cache(maxsize=1 << 14)
def romanise(word: str) -> str:
    """Doubled letters are merged, since languages differ on what they mean."""
    return re.sub(r"(.)\1+", r"\1", re.sub("[^a-z]", "", anyascii(in_latin_script(word)).lower()))


def _with_inherent_vowels(word: str) -> str:
    """In Indic scripts a bare consonant says "a", which anyascii leaves out."""
    letters = [letter for letter in word if "NUKTA" not in unicodedata.name(letter, "")]
    names, written = [unicodedata.name(letter, "") for letter in letters], []
    for n, (letter, name) in enumerate(zip(letters, names, strict=True)):
        following = names[n + 1] if n + 1 < len(names) else ""
        is_silent = not following and n > 0 and name.startswith(_DROPS_LAST_VOWEL)
        is_bare = ord(letter) in _ABUGIDAS and _CONSONANT.search(name)
        has_vowel = is_bare and not is_silent and not _VOWEL_OR_NONE.search(following)
        # Their romanisation writes c for the sound of "church".
        written.append("ch" if is_bare and name.endswith((" CA", " CHA")) else letter)
        written.append("a" if has_vowel else "")
    return "".join(written)


def letter_numbers(words: Iterable[str]) -> list[int]:
    """The words as classes of the letter head, with breaks between."""
    return [ALPHABET.index(letter) for letter in " ".join(filter(None, map(romanise, words)))]
