"""Text normalisation: the ways that written words may be said, or be written by somebody else.

Queries and transcripts take the same road. A reading that an earlier release gave is always among
the alternatives, so that its indexes still answer.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice, product

from anyascii import anyascii

from stddb.phonetics import numbers
from stddb.phonetics.romanisation import script_of
from stddb.phonetics.words import UNSPACED, split_letters, split_words

FOLDED_WEIGHT = 0.8  # of a match that ignores accents, which in some languages tell words apart
_MOST_READINGS = 16
_ABBREVIATIONS = {
    "dr": "doctor,drive", "mr": "mister", "mrs": "missus", "ms": "miz", "prof": "professor",
    "rev": "reverend", "gen": "general", "capt": "captain", "col": "colonel", "lt": "lieutenant",
    "sgt": "sergeant", "gov": "governor", "sen": "senator", "jr": "junior", "sr": "senior,sister",
    "fr": "father", "st": "street,saint", "mt": "mount", "ft": "fort,feet", "ave": "avenue",
    "rd": "road", "blvd": "boulevard", "vs": "versus", "etc": "et cetera", "dept": "department",
    "inc": "incorporated", "ltd": "limited", "ok": "okay", "&": "and", "km": "kilometers",
    "kg": "kilograms", "lbs": "pounds", "mph": "miles per hour",
}  # fmt: skip
_ALSO_WORDS = frozenset("ms rev gen col gov sen fr ft ave inc sr lt mt prof ok km kg".split())
_BEFORE_A_NAME = {"st": "saint", "dr": "doctor"}
_UNITS = ["", *"i ii iii iv v vi vii viii ix".split()]
_ROMAN = {"x" * (value // 10) + _UNITS[value % 10]: value for value in range(1, 30)}
_NUMBERED = frozenset("war part chapter volume act phase book title".split())
_SCALES = {"k": "thousand", "m": "million", "mn": "million", "b": "billion", "bn": "billion"}
_SCALES |= {name: name for name in ("hundred", "thousand", "million", "billion", "trillion")}
_MONEY = re.compile(r"([$£€])([\d.,]*\d)([a-z]*)")
_FRACTIONS = {"½": ["half", "a half"], "¼": ["a quarter"], "¾": ["three quarters"]}
# Accents; and the vowel marks of Hebrew and Arabic, with the latter's tatweel.
_OPTIONAL_MARKS = re.compile("[\u0300-\u036f\u0591-\u05c7\u0610-\u061a\u0640\u064b-\u065f\u0670]")

Reading = tuple[str, ...]


def readings(text: str) -> list[list[str]]:
    """The words of a text, for each way to read it, the usual one first."""
    choices = token_readings(text.split())
    chosen = islice(product(*choices), _MOST_READINGS)
    joined = (tuple(word for reading in choice for word in reading) for choice in chosen)
    return list(map(list, dict.fromkeys([*joined, tuple(split_words(text))][: _MOST_READINGS + 1])))


def token_readings(tokens: Sequence[str]) -> list[list[Reading]]:
    """For each run of text between spaces, the ways to read it among its neighbours."""
    padded = ["", *tokens, ""]
    return [
        list(dict.fromkeys([*_in_context(*padded[n : n + 3]), *_alone(token)]))
        for n, token in enumerate(tokens)
    ]


def folded(reading: Sequence[str]) -> Reading:
    return tuple(filter(None, map(_folded, reading)))


def plain_letters(words: Sequence[str]) -> str:
    """Return them with no spaces, accents or apostrophes, for comparing spellings."""
    return "".join(folded(words)).replace("'", "")


@lru_cache(maxsize=1 << 16)
def _folded(word: str) -> str:
    if word.isascii():
        return word
    plain = unicodedata.normalize(
        "NFC", _OPTIONAL_MARKS.sub("", unicodedata.normalize("NFD", word))
    )
    return anyascii(plain).lower() if script_of(word) == "LATIN" and plain.isalpha() else plain


def _in_context(before: str, token: str, after: str) -> list[Reading]:
    previous, word, following = map(_only_word, (before, token, after))
    if following in _SCALES.values() and (money := _MONEY.fullmatch(word)) and not money[3]:
        return _said(money[2])
    if word in _SCALES.values() and (money := _MONEY.fullmatch(previous)) and not money[3]:
        return [(word, f"{numbers.CURRENCIES[money[1]]}s")]
    if (
        word in _BEFORE_A_NAME
        and following
        and (not previous.isdigit() and (after[0].isupper() or not before))
    ):
        return [(_BEFORE_A_NAME[word],)]
    if word in _ROMAN and (previous in _NUMBERED or (len(word) > 1 and previous)):
        value = _ROMAN[word]
        said = [*_said(str(value)), *(("the", *ordinal) for ordinal in _said(f"{value}th"))]
        return said if token.isupper() and word != "i" else [(word,), *said]
    return []


@lru_cache(maxsize=1 << 16)
def _only_word(token: str) -> str:
    return words[0] if len(words := split_words(token)) == 1 else ""


@lru_cache(maxsize=1 << 16)
def _alone(token: str) -> list[Reading]:
    words = split_words(token)
    chosen = islice(product(*map(_word_readings, words)), _MOST_READINGS)
    found = [tuple(word for reading in choice for word in reading) for choice in chosen]
    if fraction := re.fullmatch(rf"\W*?(\d*)([{''.join(_FRACTIONS)}])\W*", token):
        whole = (*_said(fraction[1])[0], "and") if fraction[1] else ()
        parts = _FRACTIONS[fraction[2]][:: -1 if whole else 1]
        return [*((*whole, *part.split()) for part in parts), *found]
    is_compound = len(words) > 1 and re.fullmatch(r"\W*[^\W\d]+([.‐‑-][^\W\d]+)+\W*", token)
    return [*found, ("".join(words),)] if is_compound else found


def _word_readings(word: str) -> list[Reading]:
    if (money := _MONEY.fullmatch(word)) and money[3] in _SCALES:
        unit = _SCALES[money[3]], f"{numbers.CURRENCIES[money[1]]}s"
        return [*((*amount, *unit) for amount in _said(money[2])), (word,)]
    if numbers.NUMBER.fullmatch(word):
        return _said(word)
    if word in _ABBREVIATIONS:
        said = [tuple(expansion.split()) for expansion in _ABBREVIATIONS[word].split(",")]
        return [(word,), *said] if word in _ALSO_WORDS else [*said, (word,)]
    if UNSPACED.search(word):
        parts = re.findall(rf"(?:{UNSPACED.pattern})+|(?:(?!{UNSPACED.pattern}).)+", word)
        letters = (split_letters(part) if UNSPACED.match(part) else [part] for part in parts)
        return [tuple(letter for run in letters for letter in run), (word,)]
    # Turkish İ, in lower case, keeps a dot that nobody types.
    return [(word.replace("i\u0307", "i"),), (word,)]


def _said(written: str) -> list[Reading]:
    number = numbers.NUMBER.fullmatch(written)
    return (
        [tuple(reading.split()) for reading in numbers.readings(number)] if number else [(written,)]
    )
