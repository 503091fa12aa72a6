"""A typed or phonetic query, as the stages of a search need it."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.language import english_share
from stddb.layers.phone_text import spelling_code
from stddb.phonetics import cmudict
from stddb.phonetics.acronyms import letter_by_letter, with_acronyms
from stddb.phonetics.languages import ENGLISH, script_warning
from stddb.phonetics.normalisation import readings
from stddb.phonetics.speller import CLOSES, OPENS, Reading, Speller, Variant
from stddb.phonetics.words import split_words
from stddb.runtime.arrays import Floats
from stddb.runtime.progress import log

# The chance that a word is said in the manner of the other kind of speech.
_ENGLISH_ELSEWHERE = 0.03
_LISTED_AS_SPELT = 0.002
_UNLISTED_AS_SPELT = 0.3
_MOST_COST = 4.0  # nats; a pronunciation less likely than this is not worth a search
_MOST_HINTS = 3
_MOST_READINGS = 3


class Term(NamedTuple):
    """Any of these pronunciations; best, if it was typed, as the very words."""

    variants: list[Variant]  # the likeliest first, in a corpus such as this
    spellings: Collection[int] = ()
    readings: Sequence[list[str]] = ()
    is_listed: bool = False  # in the dictionary
    english_share: float = 1.0  # of the corpus, which the variants' costs allow for
    as_spelt: float = 1.0  # the chance that English speech has it as it is spelt
    text: str = ""
    hints: Sequence[str] = ()  # the languages that it may be in
    acronyms: Collection[str] = ()
    completions: Sequence[list[str]] = ()  # of part of a word: the transcripts' words that have it
    has_star: bool = False  # whether it stands for a spelling that has one
    letter_states: Floats | None = None  # its sound, as a person's transcript has taught that

    @classmethod
    def phonetic(cls, corpus: Corpus, phones: str) -> "Term":
        speller = corpus.settings.speller
        return cls([Variant(speller.numbers(speller.parse(phones)), np.zeros(0, np.uint8))])

    @classmethod
    def typed(
        cls, file: Corpus, text: str, language: str | None = None, searched: Corpus | None = None
    ) -> "Term":
        """Pronounce a term. With no ``language``, the searched recordings' metadata gives hints."""
        typed = text
        speller = file.settings.speller
        acronyms = frozenset[str]()
        if speller.reads_english and " ".join(split_words(text)) not in speller.lexicon:
            text, acronyms = with_acronyms(text)
        speller = speller.with_acronyms(acronyms)
        hints = [language] if language else (searched or file).languages[:_MOST_HINTS]
        variants = speller.variants(text, hints)
        words = split_words(text)
        phrases = readings(text)
        if speller.reads_english and not set(words) & speller.lexicon.keys():
            variants = _with_readings(
                speller, variants, [phrase for phrase in phrases if phrase != words], hints
            )
        others = [*readings(typed), letter_by_letter(phrases[0], acronyms)]
        phrases += [phrase for phrase in others if phrase not in phrases]
        written = [*words, " ".join(words), *(word for phrase in phrases for word in phrase)]
        spellings = list(map(spelling_code, written))
        is_listed = not speller.reads_english or all(map(cmudict.look_up, phrases[0]))
        term = cls(
            variants, spellings, phrases, is_listed, text=text, hints=hints, acronyms=acronyms
        )
        if (
            speller.reads_english
            and variants[0].reading != "any"
            and (cause := script_warning(text, hints))
        ):
            log.warning("%r: %s; also try a Latin spelling, or a spoken example", text, cause)
        if speller.spelling != "universal":
            return term
        as_spelt = _LISTED_AS_SPELT if is_listed else _UNLISTED_AS_SPELT
        term = term._replace(
            english_share=english_share(file),
            as_spelt=1.0 if hints and ENGLISH not in hints else as_spelt,
        )
        return term._weighed(speller)

    def variant_costs(self, english: Floats) -> Floats:
        """Return shape (variants, places), for places that are English with those probabilities."""
        costs = np.array([[variant.cost] for variant in self.variants])
        return (
            costs - self.reading_costs(np.array([self.english_share])) + self.reading_costs(english)
        )

    def reading_costs(self, english: Floats, readings: Sequence[Reading] = ()) -> Floats:
        """Return shape (readings, places). Unless they are given, they are its variants'."""
        chances = {
            "english": english + _ENGLISH_ELSEWHERE * (1 - english),
            "spelt": 1 - english + self.as_spelt * english,
            "any": np.ones(len(english)),
        }
        return -np.log([chances[own] for own in readings or [v.reading for v in self.variants]])

    def word(self, corpus: Corpus, text: str) -> "Term":
        """Return one of its words as a term of its own."""
        speller = corpus.settings.speller.with_acronyms(self.acronyms)
        variants = speller.variants(text, self.hints)
        is_listed = bool(cmudict.look_up(text))
        readings = [[text], letter_by_letter([text], self.acronyms)]
        return self._replace(
            variants=variants,
            readings=readings[: 1 + (text in self.acronyms)],
            is_listed=is_listed,
            text=text,
        )._weighed(speller)

    def _weighed(self, speller: Speller) -> "Term":
        """Cost its pronunciations for the corpus's languages, and put the likeliest first."""
        if speller.spelling != "universal":
            return self
        costs = self.reading_costs(np.array([self.english_share]))[:, 0]
        weighed = [v._replace(cost=v.cost + c) for v, c in zip(self.variants, costs, strict=True)]
        weighed.sort(key=lambda variant: variant.cost)
        return self._replace(variants=[v for v in weighed if v.cost < weighed[0].cost + _MOST_COST])

    def as_part(self, *, opens: bool, closes: bool) -> "Term":
        """Return the same sounds, which need not open their first word or close their last."""

        def loosened(variant: Variant) -> Variant:
            edges = variant.edges.copy()
            edges[0] &= CLOSES + OPENS * opens
            edges[-1] &= OPENS + CLOSES * closes
            return variant._replace(edges=edges)

        variants = list(map(loosened, self.variants))
        return self._replace(variants=variants, spellings=(), readings=(), is_listed=False)

    @property
    def is_whole_words(self) -> bool:
        return bool(self.readings)

    @property
    def word_count(self) -> int:
        """As it is usually read, so that "4.5%" has four. Part of a word counts as none."""
        return len(self.readings[0]) if self.readings else 0


def _with_readings(
    speller: Speller, variants: list[Variant], phrases: list[list[str]], hints: list[str]
) -> list[Variant]:
    """Return variants with the likeliest pronunciation of each other way to read it, as "saint" is
    of "St.".
    """
    known = {variant.phones.tobytes() for variant in variants}
    for phrase in phrases[:_MOST_READINGS]:
        with suppress(StddbError):  # it may be too long
            if (
                other := speller.variants(" ".join(phrase), hints)[0]
            ).phones.tobytes() not in known:
                variants = [*variants, other]
    return variants
