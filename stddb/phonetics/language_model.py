"""pocketsphinx's English trigram model, read where it lies, for kernels to query.

The file is a trie from each word back through the words before it. Its entries are packed into
bits, and hold 16-bit places in tables of probabilities and back-off weights.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.phonetics.cmudict import sphinx_file
from stddb.runtime.arrays import Floats, Ints, inner_kernel

NO_WORD = -1
UNLISTED_COST = 17.0  # about that of the rarest words that it has
_COMMON_COST = 8.0
_SIGNATURE = b"Trie Language Model\x03"
_CODES = 1 << 16
_NATS_PER_UNIT = -np.log(1.0001)  # the file's logarithms have that base
_SLACK = 8  # bytes after each table of entries


class Trigrams(NamedTuple):
    """Costs are negative log probabilities."""

    costs: Floats  # (words,)
    backoffs: Floats  # (words,)
    bigram_starts: Ints  # (words + 1,): the bigrams that end with each word
    tables: Floats  # (3, codes): of bigram costs, bigram back-offs and trigram costs
    bigrams: Ints  # bytes; an entry is a word, two codes and its first trigram
    trigrams: Ints  # bytes; an entry is a word and a code
    word_bits: int
    pointer_bits: int


class LanguageModel(NamedTuple):
    words: list[str]
    numbers: dict[str, int]
    trigrams: Trigrams


def english_cost(word: str) -> float:
    """Return how unlikely a word is with no context, in nats."""
    model = english_language_model()
    return (
        float(model.trigrams.costs[model.numbers[word]]) if word in model.numbers else UNLISTED_COST
    )


def english_rarity(word: str) -> float:
    """Return 0 for a common word, rising to 1 for one that English does not have."""
    return min(1.0, max(0.0, english_cost(word) - _COMMON_COST) / (UNLISTED_COST - _COMMON_COST))


@cache
def english_language_model() -> LanguageModel:
    path = sphinx_file("en-us.lm.bin")
    data = np.asarray(np.memmap(path, np.uint8, "r"))
    if data[: len(_SIGNATURE)].tobytes() != _SIGNATURE:
        raise StddbError(f"{path}: it is not a trigram model; install pocketsphinx again")
    words, bigrams, trigrams = data[20:32].view("<u4").tolist()
    word_bits = words.bit_length()
    pointer_bits = trigrams.bit_length()
    sizes = [
        36,
        3 * _CODES * 4,
        (words + 1) * 12,
        ((bigrams + 1) * (word_bits + 32 + pointer_bits) + 7) // 8 + _SLACK,
        ((trigrams + 1) * (word_bits + 16) + 7) // 8 + _SLACK,
        4,
    ]
    _, tables, unigrams, middle, longest, _, names = np.split(data, np.cumsum(sizes))
    costs, backoffs, _ = (unigrams.view("<f4").reshape(-1, 3)[:-1].T * _NATS_PER_UNIT).copy()
    vocabulary = names.tobytes().decode().split("\0")[:words]
    return LanguageModel(
        vocabulary,
        dict(zip(vocabulary, range(words), strict=True)),
        Trigrams(
            costs.astype(np.float32),
            backoffs.astype(np.float32),
            unigrams.view("<u4")[2::3].astype(np.int64),
            (tables.view("<f4").reshape(3, _CODES) * _NATS_PER_UNIT).astype(np.float32),
            middle,
            longest,
            word_bits,
            pointer_bits,
        ),
    )


@inner_kernel
def word_cost(model: Trigrams, word: int, previous: int, earlier: int) -> float:
    """Return -log P(word | earlier, previous). Either of those may be NO_WORD."""
    if previous == NO_WORD:
        return model.costs[word]
    size = model.word_bits + 32 + model.pointer_bits
    entry = _bigram(model, previous, word)
    if entry < 0:
        cost = model.costs[word] + model.backoffs[previous]
    else:
        cost = model.tables[0, _bits(model.bigrams, entry * size + model.word_bits + 16, 16)]
    if earlier == NO_WORD:
        return cost
    if entry >= 0:
        pointer = entry * size + model.word_bits + 32
        low = _bits(model.bigrams, pointer, model.pointer_bits)
        high = _bits(model.bigrams, pointer + size, model.pointer_bits)
        width = model.word_bits + 16
        found = _find(model.trigrams, width, model.word_bits, low, high, earlier)
        if found >= 0:
            return model.tables[2, _bits(model.trigrams, found * width + model.word_bits, 16)]
    context = _bigram(model, earlier, previous)
    if context >= 0:
        cost += model.tables[1, _bits(model.bigrams, context * size + model.word_bits, 16)]
    return cost


@inner_kernel
def _bigram(model: Trigrams, first: int, second: int) -> int:
    low = model.bigram_starts[second]
    high = model.bigram_starts[second + 1]
    size = model.word_bits + 32 + model.pointer_bits
    return _find(model.bigrams, size, model.word_bits, low, high, first)


@inner_kernel
def _find(entries: Ints, size: int, word_bits: int, low: int, high: int, word: int) -> int:
    """Return the entry from ``low`` to ``high`` that begins with the word, or -1."""
    while low < high:
        middle = (low + high) >> 1
        stored = _bits(entries, middle * size, word_bits)
        if stored == word:
            return middle
        if stored < word:
            low = middle + 1
        else:
            high = middle
    return -1


@inner_kernel
def _bits(data: Ints, offset: int, count: int) -> int:
    """Return at most 25 bits, the lowest first."""
    at = np.uint64(offset >> 3)
    value = 0
    for byte in range(4):
        value |= int(data[at + np.uint64(byte)]) << 8 * byte
    return (value >> (offset & 7)) & ((1 << count) - 1)
