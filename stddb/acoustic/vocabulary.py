"""The words that the decoder can write: the language model's, and the user's own."""

from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from stddb.acoustic.lexicon_tree import LexiconEntry, LexiconTree, english_tree
from stddb.acoustic.word_decoder import WordArrays
from stddb.phonetics.language_model import english_language_model
from stddb.phonetics.speller import Speller

_OWN_WORD_COST = 9.2  # a user lists a word because it is said: say, once in an hour
_MOST_SPELLINGS = 8


@dataclass(frozen=True)
class Vocabulary:
    words: list[str]
    numbers: dict[str, int]
    arrays: WordArrays

    @classmethod
    def of(cls, speller: Speller) -> "Vocabulary":
        (words, numbers, trigrams) = english_language_model()
        tree = english_tree(speller.phones)
        if not speller.lexicon:
            return cls(words, numbers, WordArrays(tree, np.zeros(1, np.int64), trigrams))
        added = [word for word in speller.lexicon if word not in numbers]
        numbers = numbers | {word: n for n, word in enumerate(added, len(words))}
        extra = LexiconTree.of(
            LexiconEntry.of(numbers[word], speller.numbers(phones).tolist(), _OWN_WORD_COST)
            for word, said in speller.lexicon.items()
            for phones in said
        )
        roots = np.array([0, len(tree.phones) + 1], np.int64)
        return cls(words + added, numbers, WordArrays(tree.beside(extra), roots, trigrams))

    def spellings(self, phrase: list[str]) -> list[tuple[int, ...]]:
        """Return the word numbers of a phrase, with or without apostrophes; as typed first."""
        whole = [(self.numbers[joined],)] if (joined := " ".join(phrase)) in self.numbers else []
        forms = (
            [self.numbers[form] for form in dict.fromkeys(_forms(word)) if form in self.numbers]
            for word in phrase
        )
        return list(dict.fromkeys([*whole, *islice(product(*forms), _MOST_SPELLINGS)]))


def _forms(word: str) -> list[str]:
    bare = word.replace("'", "")
    return [word, bare, f"{bare[:-1]}'{bare[-1:]}", f"{bare}'", f"{bare}."]
