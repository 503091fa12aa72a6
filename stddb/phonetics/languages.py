"""Languages, by their ISO 639 codes; and what a word's script or neighbours say of its own."""

import re
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import cache

import numpy as np

from stddb.errors import StddbError
from stddb.phonetics.language_model import UNLISTED_COST, english_language_model
from stddb.phonetics.romanisation import script_of
from stddb.phonetics.spelling_rules import orthographies
from stddb.runtime.arrays import Bools

ENGLISH = "en"
_CANTONESE = "yue"  # ISO 639 counts it as Chinese, which is read and transcribed as Mandarin
# Names that ISO 639 has in another form.
_USUAL_NAMES = {
    "cantonese": _CANTONESE,
    "yue chinese": _CANTONESE,
    "zh-yue": _CANTONESE,
    "mandarin": "zh",
    "greek": "el",
    "farsi": "fa",
    "slovene": "sl",
    "punjabi": "pa",
    "pashto": "ps",
    "kyrgyz": "ky",
    "swahili": "sw",
    "malay": "ms",
    "nepali": "ne",
    "kichwa": "qu",
    "luganda": "lg",
}
_NO_VOWELS = "is written without most of its vowels"
_WEAK_SCRIPTS = {
    "ARABIC": f"Arabic script {_NO_VOWELS}",
    "HEBREW": f"Hebrew script {_NO_VOWELS}",
    "SYRIAC": f"Syriac script {_NO_VOWELS}",
    "CJK": "Chinese characters are read as Mandarin, which is wrong for Japanese or Cantonese",
    **{
        name: f"{name.title()} script is read badly"
        for name in ("THAI", "LAO", "KHMER", "MYANMAR", "TIBETAN")
    },
}
# English words cost 7 nats on average, and those of other languages about 14.
_FOREIGN_COST = 11.5
_FOREIGN_UNLISTED_SHARE = 0.25
_NEIGHBOURS = 13


@cache
def language_code(written: str) -> str | None:
    """Return the shortest code of a language that is given by a code, a tag such as pt-BR, or its
    name.
    """
    code = _USUAL_NAMES.get(written.strip().lower()) or re.split("[-_]", written.strip().lower())[0]
    if code in (ENGLISH, _CANTONESE) or code in orthographies():
        return code
    from iso639 import Lang
    from iso639.exceptions import DeprecatedLanguageValue, InvalidLanguageValue

    for form in (code, written.strip().title()):
        with suppress(InvalidLanguageValue, DeprecatedLanguageValue):
            named = Lang(form)
            wider = named.macro() or named
            return named.pt1 or wider.pt1 or named.pt3 or named.pt5
    return None


def checked_language(written: object) -> str:
    if code := language_code(str(written)):
        return code
    from iso639 import iter_langs

    common = [entry for entry in iter_langs() if entry.pt1]
    names = {
        key.lower(): f"{entry.pt1} ({entry.name})"
        for entry in common
        for key in (entry.name, entry.pt3, entry.pt1)
    }
    nearest = dict.fromkeys(map(names.get, get_close_matches(str(written).lower(), names, 5, 0)))
    raise StddbError(
        f"unknown language {str(written)[:40]!r}: the nearest are {', '.join(map(str, nearest))}; "
        "give an ISO 639 code, or leave it out"
    )


def script_warning(word: str, languages: Sequence[str]) -> str | None:
    """Return why the word's spelling says too little of its sound, if it does."""
    scripts = set(map(script_of, word))
    if "zh" in languages:
        scripts.discard("CJK")
    return next((cause for script, cause in _WEAK_SCRIPTS.items() if script in scripts), None)


def seem_english(words: Sequence[str]) -> Bools:
    """Return whether each word of a running text is English, by how common it and its neighbours
    are.
    """
    model = english_language_model()
    numbers = np.array(
        [model.numbers.get("one" if word[:1].isdigit() else word, -1) for word in words], int
    )
    costs = np.where(numbers < 0, UNLISTED_COST, model.trigrams.costs[numbers])

    def around(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, np.ones(_NEIGHBOURS))[_NEIGHBOURS // 2 :][: len(values)]

    counts = around(np.ones(len(words)))
    is_rare = around(costs) > _FOREIGN_COST * counts
    return ~(is_rare & (around(numbers < 0) > _FOREIGN_UNLISTED_SHARE * counts))
