"""Turn text into the phones of one inventory. Queries and transcripts take the same road."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from stddb.arrays import Ints
from stddb.errors import StddbError
from stddb.phonetics import english
from stddb.phonetics.cmudict import Pronunciation
from stddb.phonetics.g2p import G2P
from stddb.phonetics.guesses import Guess, best_combinations, model_guesses
from stddb.phonetics.words import base_letter, split_letters, split_words

Lexicon = Mapping[str, Sequence[Pronunciation]]
Spelling = Literal["english", "letters", "lexicon"]
OPENS, CLOSES = 1, 2
_BREAK = " "  # between words, while their guesses are combined
_MOST_WORDS_IN_AN_ENTRY = 4
LONGEST_TERM = 500  # characters, or phones


class Variant(NamedTuple):
    """One way to say a term."""

    phones: Ints
    edges: Ints  # per phone, OPENS and CLOSES as it begins or ends a word; empty if unknown
    cost: float = 0.0  # nats less likely than the best variant


def check_term(term: str) -> None:
    if len(term) > LONGEST_TERM:
        raise StddbError(f"{term[:30]!r}...: a term may have at most {LONGEST_TERM} characters")
    if not split_words(term):
        raise StddbError(f"the term {term!r} is empty: type at least one letter or digit")


def _check_length(term: str, phones: int) -> None:
    if phones > LONGEST_TERM:
        raise StddbError(f"{term[:30]!r}...: a term may have at most {LONGEST_TERM} phones")


@dataclass(frozen=True)
class Speller:
    """``phones[0]`` is silence. A word is looked up in ``lexicon``, else spelt by ``spelling``."""

    phones: tuple[str, ...] = english.PHONES
    spelling: Spelling = "english"
    lexicon: Lexicon = field(default_factory=dict)
    guesser: G2P | None = None

    def with_lexicon(self, lexicon: Lexicon) -> "Speller":
        return replace(self, lexicon={**self.lexicon, **lexicon})

    def variants(self, term: str) -> list[Variant]:
        """The likeliest pronunciations of a typed term, or an error that says what to do."""
        check_term(term)
        parts = []
        for word in self._entries(term):
            if not (guesses := self._guesses(word)):
                raise StddbError(
                    f"cannot pronounce {word!r} with this database's phones: respell it, give "
                    "it in a --lexicon, or search by phones"
                )
            parts.append([Guess((*guess.phones, _BREAK), guess.cost) for guess in guesses])
        variants = [self._variant(guess) for guess in dict.fromkeys(best_combinations(parts))]
        _check_length(term, max(len(variant.phones) for variant in variants))
        return variants

    def usual_words(self, text: str) -> list[tuple[str, Ints]]:
        """Each word of a transcript that can be pronounced, with its usual phones."""
        guessed = ((word, self._guesses(word)) for word in self._entries(text))
        return [(word, self.numbers(guesses[0].phones)) for word, guesses in guessed if guesses]

    def parse(self, written: str) -> Pronunciation:
        """Phones written with spaces between. Letter case and stress digits are forgiven."""
        if not written.strip():
            raise StddbError("no phones were given: write them with spaces between")
        names = unicodedata.normalize("NFC", written).split()
        _check_length(written, len(names))
        return tuple(map(self._known_phone, names))

    def numbers(self, phones: Iterable[str]) -> Ints:
        return np.array([self._number[phone] for phone in phones], np.uint8)

    def _known_phone(self, name: str) -> str:
        for form in (name, name.upper().rstrip("012"), name.casefold()):
            if form in self._number:
                return form
        raise StddbError(f"unknown phone {name[:30]!r}: use {' '.join(self.phones[1:])}")

    def _entries(self, text: str) -> Iterator[str]:
        """The words of a text, joined where the lexicon lists them together."""
        words, start = split_words(text), 0
        while start < len(words):
            ends = range(min(len(words), start + _MOST_WORDS_IN_AN_ENTRY), start + 1, -1)
            end = next((e for e in ends if " ".join(words[start:e]) in self.lexicon), start + 1)
            yield " ".join(words[start:end])
            start = end

    def _guesses(self, word: str) -> Sequence[Guess]:
        if word in self.lexicon:
            return [Guess(phones, 0.0) for phones in self.lexicon[word]]
        if len(word) > LONGEST_TERM:  # no term could match it
            return ()
        if self.spelling == "english":
            return english.pronounce(word)
        if self.spelling == "lexicon":
            return model_guesses(self.guesser, word) if self.guesser else ()
        nearest = (
            letter if letter in self._number else self._by_base.get(base_letter(letter))
            for letter in split_letters(word)
        )
        letters = tuple(filter(None, nearest))
        return [Guess(letters, 0.0)] if letters else ()

    def _variant(self, guess: Guess) -> Variant:
        is_break = np.array([phone == _BREAK for phone in guess.phones])
        edges = OPENS * np.roll(is_break, 1) + CLOSES * np.roll(is_break, -1)
        phones = self.numbers(phone for phone in guess.phones if phone != _BREAK)
        return Variant(phones, edges[~is_break].astype(np.uint8), guess.cost)

    @cached_property
    def _number(self) -> dict[str, int]:
        return {phone: number for number, phone in enumerate(self.phones) if number}

    @cached_property
    def _by_base(self) -> dict[str, str]:
        """For a letter with marks that the model never met: its plainest relative."""
        return {base_letter(phone): phone for phone in sorted(self._number, reverse=True)}
