"""Turn text into the phones of one inventory. Queries and transcripts take the same road."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.phonetics import english, ipa, spelling_rules
from stddb.phonetics.cmudict import Pronunciation
from stddb.phonetics.g2p import G2P
from stddb.phonetics.guesses import Guess, best_combinations, model_guesses
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.romanisation import script_of
from stddb.phonetics.words import base_letter, split_letters, split_words
from stddb.runtime.arrays import Ints

Lexicon = Mapping[str, Sequence[Pronunciation]]
Spelling = Literal["english", "letters", "lexicon", "universal"]
Reading = Literal["english", "spelt", "any"]  # the speech that a pronunciation is meant for
OPENS = 1
CLOSES = 2
_BREAK = " "  # between words, while their guesses are combined
_MOST_WORDS_IN_AN_ENTRY = 4
LONGEST_TERM = 1000  # characters, or phones


class Variant(NamedTuple):
    """One way to say a term."""

    phones: Ints
    edges: Ints  # per phone, OPENS and CLOSES as it begins or ends a word; empty if unknown
    cost: float = 0.0  # nats less likely than the best variant
    reading: Reading = "any"


def check_term(term: str) -> None:
    if len(term) > LONGEST_TERM:
        raise StddbError(f"{term[:30]!r}...: a term may have at most {LONGEST_TERM:,} characters")
    if not split_words(term):
        raise StddbError(f"the term {term!r} is empty: type at least one letter or digit")


def _check_length(term: str, phones: int) -> None:
    if phones > LONGEST_TERM:
        raise StddbError(f"{term[:30]!r}...: a term may have at most {LONGEST_TERM:,} phones")


@dataclass(frozen=True)
class Speller:
    """``phones[0]`` is silence. A word is looked up in ``lexicon``, else spelt by ``spelling``.

    Universal spelling has ARPAbet's phones, and reads a word both as English and as it is spelt.
    """

    phones: tuple[str, ...] = english.PHONES
    spelling: Spelling = "english"
    lexicon: Lexicon = field(default_factory=dict)
    guesser: G2P | None = None
    acronyms: Collection[str] = ()  # of one term

    @property
    def reads_english(self) -> bool:
        return self.spelling in ("english", "universal")

    def with_lexicon(self, lexicon: Lexicon) -> "Speller":
        return replace(self, lexicon={**self.lexicon, **lexicon})

    def with_acronyms(self, words: Collection[str]) -> "Speller":
        return replace(self, acronyms=words) if words and self.reads_english else self

    def variants(self, term: str, languages: Sequence[str] = ()) -> list[Variant]:
        """Return the likeliest pronunciations of a typed term, or an error that says what to do."""
        check_term(term)
        words = list(self._entries(term))
        if self.spelling != "universal" or all(word in self.lexicon for word in words):
            variants = self._variants(words, None, "any")
        else:
            others = tuple(code for code in languages if code != ENGLISH)
            variants = self._variants(words, None, "english") + self._variants(
                words, others, "spelt"
            )
        if not variants:
            word = next((word for word in words if not self._guesses(word, None)), term)
            raise StddbError(
                f"cannot pronounce {word!r} with this database's phones: respell it in Latin "
                "letters, give it in a --lexicon, or search by a spoken example"
            )
        _check_length(term, max(len(variant.phones) for variant in variants))
        return variants

    def usual_words(self, text: str, language: str | None = ENGLISH) -> list[tuple[str, Ints]]:
        """Return each word of a transcript that can be pronounced, with its usual phones.

        The language matters to universal spelling alone. None is any but English.
        """
        languages = None if language == ENGLISH else (language,) if language else ()
        guessed = ((word, self._guesses(word, languages)) for word in self._entries(text))
        return [(word, self.numbers(guesses[0].phones)) for word, guesses in guessed if guesses]

    def parse(self, written: str) -> Pronunciation:
        """Phones with spaces between, forgiving case and stress digits; or IPA, for ARPAbet."""
        if not written.strip():
            raise StddbError("no phones were given: write them with spaces between")
        names = unicodedata.normalize("NFC", written).split()
        _check_length(written, len(names))
        known = [self._known_phone(name) for name in names]
        if all(known):
            return tuple(known)
        with suppress(ValueError):
            if self.reads_english and (phones := ipa.to_arpabet(written)):
                _check_length(written, len(phones))
                return phones
        choices = " ".join(self.phones[1:]) + (", or IPA" if self.reads_english else "")
        raise StddbError(f"unknown phone {names[known.index('')][:30]!r}: use {choices}")

    def numbers(self, phones: Iterable[str]) -> Ints:
        return np.array([self._number[phone] for phone in phones], np.uint8)

    def _known_phone(self, name: str) -> str:
        forms = name, name.upper().rstrip("012"), name.casefold()
        return next((form for form in forms if form in self._number), "")

    def _entries(self, text: str) -> Iterator[str]:
        """Yield the words of a text, joined where the lexicon lists them together."""
        words = split_words(text)
        start = 0
        while start < len(words):
            ends = range(min(len(words), start + _MOST_WORDS_IN_AN_ENTRY), start + 1, -1)
            end = next((e for e in ends if " ".join(words[start:e]) in self.lexicon), start + 1)
            entry = " ".join(words[start:end])
            start = end
            # Chinese is written without spaces, so the model learnt each syllable as a word.
            is_chinese = self.spelling == "universal" and script_of(entry) == "CJK"
            yield from entry if is_chinese and entry not in self.lexicon else [entry]

    def _variants(
        self, words: list[str], languages: tuple[str, ...] | None, reading: Reading
    ) -> list[Variant]:
        parts = [
            [Guess((*guess.phones, _BREAK), guess.cost) for guess in self._guesses(word, languages)]
            for word in words
        ]
        combined = list(dict.fromkeys(best_combinations(parts))) if all(parts) else []
        kept = combined[: spelling_rules.MOST_READINGS] if reading == "spelt" else combined
        return [self._variant(guess, reading) for guess in kept]

    def _guesses(self, word: str, languages: tuple[str, ...] | None) -> Sequence[Guess]:
        """Guess a word's pronunciations.

        ``languages`` are hints for reading the word as it is spelt. None asks for English.
        """
        if word in self.lexicon:
            return [Guess(phones, 0.0) for phones in self.lexicon[word]]
        if len(word) > LONGEST_TERM:  # no term could match it
            return ()
        if self.spelling == "universal" and languages is not None:
            return () if any(map(str.isdigit, word)) else spelling_rules.readings(word, languages)
        if self.reads_english:
            return english.as_acronym(word) if word in self.acronyms else english.pronounce(word)
        if self.spelling == "lexicon":
            return model_guesses(self.guesser, word) if self.guesser else ()
        nearest = (
            letter if letter in self._number else self._by_base.get(base_letter(letter))
            for letter in split_letters(word)
        )
        letters = tuple(filter(None, nearest))
        return [Guess(letters, 0.0)] if letters else ()

    def _variant(self, guess: Guess, reading: Reading) -> Variant:
        is_break = np.array([phone == _BREAK for phone in guess.phones])
        edges = OPENS * np.roll(is_break, 1) + CLOSES * np.roll(is_break, -1)
        phones = self.numbers(phone for phone in guess.phones if phone != _BREAK)
        return Variant(phones, edges[~is_break].astype(np.uint8), guess.cost, reading)

    @cached_property
    def _number(self) -> dict[str, int]:
        return {phone: number for number, phone in enumerate(self.phones) if number}

    @cached_property
    def _by_base(self) -> dict[str, str]:
        """For a letter with marks that the model never met: its plainest relative."""
        return {base_letter(phone): phone for phone in sorted(self._number, reverse=True)}
