"""Split text into words, so that case, punctuation and Unicode composition do not matter."""

import re
import unicodedata
from collections.abc import Iterable

_APOSTROPHES = dict.fromkeys(map(ord, "\u2018\u2019\u00b4`"), "'")
_KEPT_SIGNS = "'.,:$£€%&"
# A number keeps the signs that change how it is read. ``\w`` would drop combining marks.
_WORD = re.compile(
    r"[$£€]?\d+(?:[.,:]\d+)*%?(?:'?[^\s'.,:$£€%&]+)?|&|[^\s'.,:$£€%&]+(?:'[^\s'.,:$£€%&]+)*"
)
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Chinese characters: words have no spaces between.
UNSPACED = re.compile(
    "[\u0e00-\u109f\u1780-\u17ff\u3005\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]"
)
_SENTENCE_END = re.compile(r"[.?!…。？！।؟][\"'”’»)]*$")
_TITLES = {"Mr.", "Mrs.", "Ms.", "Dr.", "St.", "Prof."}
_QUESTION = re.compile(r"[?？؟]\W*$")


def split_words(text: str) -> list[str]:
    bare = text.rstrip(".,?")
    if bare.isascii() and bare.isalpha():  # most of a transcript's are, and the rest is slow
        return [bare.lower()]
    folded = unicodedata.normalize("NFKC", text.translate(_APOSTROPHES)).casefold()
    return _WORD.findall("".join(map(_keep, unicodedata.normalize("NFC", folded))))


def joined_words(words: Iterable[str]) -> str:
    """Return running text: with spaces, except in scripts that have none between words."""
    text = ""
    for word in words:
        is_unspaced = UNSPACED.search(text[-2:]) and UNSPACED.match(word)
        text += word if is_unspaced or not text else f" {word}"
    return text


def split_letters(word: str) -> list[str]:
    """A word's letters, each base letter with its marks as one."""
    letters: list[str] = []
    for character in word:
        kind = unicodedata.category(character)[0]
        if kind == "M" and letters:
            letters[-1] += character
        elif kind in "LN":
            letters.append(character)
    return letters


def base_letter(letter: str) -> str:
    return unicodedata.normalize("NFD", letter)[:1]


def _keep(character: str) -> str:
    category = unicodedata.category(character)
    if category[0] in "LMN" or character in _KEPT_SIGNS:
        return character
    return "" if category == "Cf" else " "  # soft hyphens and joiners sit inside words


def ends_a_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text)) and text not in _TITLES


def is_a_question(text: str) -> bool:
    return bool(_QUESTION.search(text))
