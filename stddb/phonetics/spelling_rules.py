"""Read a word as it is spelt, by the rules of its language or of those that it could be in."""

import math
import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path

from anyascii import anyascii

from stddb.phonetics.cmudict import Pronunciation
from stddb.phonetics.guesses import Guess
from stddb.phonetics.ipa import to_arpabet
from stddb.phonetics.romanisation import in_latin_script, script_of

MOST_READINGS = 4
_PLAIN_VOTES = 4  # of a script's own rules, which stand for all the languages that have none here
_LACKED_LETTER = 0.1  # what is left of a vote for each letter that the language does not use
_COST_PER_NAT = 0.5  # votes are a rough guide, so the sound may overrule them cheaply
_UNHINTED_COST = 1.5
_FIXED_START = re.compile(r"\w(?![?*])[^|]*$")
_TONES = dict.fromkeys([0x300, 0x301, 0x303, 0x304, 0x309, 0x30C, 0x323])
_GLIDES = {"IY": ("Y", {"AA", "EH", "OW", "UW"}), "UW": ("W", {"AA", "EH", "OW"})}  # after these


@dataclass(frozen=True)
class Orthography:
    script: str
    alphabet: frozenset[str]
    rules: str
    weight: float = _PLAIN_VOTES
    has_tones: bool = False

    def read(self, word: str) -> Pronunciation:
        word = self._without_tones(word)
        # A letter that no rule knows is read as its plain relative, so that tone marks do no harm.
        plain = "".join(c if c in self.rules else _plainer(c, self.rules) for c in word)
        phones, place = list[str](), 0
        while place < len(plain):
            for pattern, sound in _rules_at(self.rules, plain[place]):
                if match := pattern.match(plain, place):
                    phones, place = [*phones, *sound], match.end() - 1
                    break
            place += 1
        return _tidied(phones)

    def votes(self, word: str) -> float:
        lacked = {c for c in self._without_tones(word) if c.isalpha()} - self.alphabet
        return self.weight * _LACKED_LETTER ** len(lacked)

    def _without_tones(self, word: str) -> str:
        if not self.has_tones:
            return word
        return unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).translate(_TONES))


@lru_cache(maxsize=1 << 14)
def readings(word: str, languages: tuple[str, ...] = ()) -> tuple[Guess, ...]:
    """Each language votes for its reading, if it has the word's letters.

    Those of ``languages`` come first. One with no rules of its own is read by its script's.
    """
    script, known = script_of(word), orthographies()
    if script != "CYRILLIC":
        word = in_latin_script(word)
    if script not in known:
        phones = known["zh" if script == "CJK" else "LATIN"].read(word)
        return (Guess(phones, 0.0),) if phones else ()
    votes = defaultdict[Pronunciation, float](float)
    for rules in dict.fromkeys(known.values()):
        if rules.script == script:
            votes[rules.read(word)] += rules.votes(word)
    hinted = [known.get(code, known[script]) for code in languages]
    costs = {rules.read(word): 0.0 for rules in hinted if rules.script == script}
    extra, most = _UNHINTED_COST if costs else 0.0, max(votes.values())
    for phones, count in sorted(votes.items(), key=lambda pair: -pair[1]):
        if len(costs) < MOST_READINGS and count > most * _LACKED_LETTER:
            costs.setdefault(phones, extra + _COST_PER_NAT * math.log(most / count))
    return tuple(Guess(phones, cost) for phones, cost in costs.items() if phones)


@cache
def orthographies() -> dict[str, Orthography]:
    """By the code of each language, and by the name of each script."""
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    known = {
        name: Orthography(name, frozenset(table["letters"]), table["rules"])
        for name, table in tables["scripts"].items()
    }
    for code, table in tables["languages"].items():
        script = known[table.get("script", "LATIN")]
        alphabet = script.alphabet.union(table.get("letters", "")).difference(
            table.get("lacks", "")
        )
        rules = f"{table.get('rules', '')} {script.rules}"
        # A vowel with an accent may stand in a rule's context, and yet have no rule of its own.
        bases = {c: unicodedata.normalize("NFD", c)[0] for c in table.get("rules", "")}
        rules += "".join(f" {c}>{base}" for c, base in bases.items() if base in "aeiou")
        orthography = Orthography(
            script.script, alphabet, rules, table.get("weight", 1), "tones" in table
        )
        known |= dict.fromkeys([code, *table.get("also", ())], orthography)
    return known


@cache
def _rules_at(rules: str, letter: str) -> list[tuple[re.Pattern[str], Pronunciation]]:
    """Those that may begin with a letter. Compiling all the rules would delay a first search."""
    return [
        (re.compile(pattern), to_arpabet(sound))
        for pattern, sound in (rule.rsplit(">", 1) for rule in rules.split() if letter in rule)
        if letter in pattern and (pattern[0] == letter or not _FIXED_START.match(pattern))
    ]


def _plainer(letter: str, known: str) -> str:
    base = unicodedata.normalize("NFD", letter)[0]
    return base if base in known else re.sub("[^a-z]", "", anyascii(letter).lower())


def _tidied(phones: Iterable[str]) -> Pronunciation:
    """Long sounds are merged and "ai" is read as "ay", whatever a language's habit of spelling."""
    tidy: list[str] = []
    for phone, _ in groupby(phones):
        glide, vowels = _GLIDES.get(phone, (phone, ()))
        tidy.append(glide if tidy and tidy[-1] in vowels else phone)
    return tuple(phone for phone, _ in groupby(tidy))
