"""Train the letter-to-sound model.

Letters are aligned with phones by expectation-maximisation; the aligned words then train an
interpolated, modified Kneser-Ney n-gram.
"""

import re
from collections.abc import Iterable

import numpy as np

from stddb.phonetics import cmudict
from stddb.phonetics.g2p import BOUNDARY, COST_STEPS_PER_NAT, G2P, ORDER, code_points
from stddb.runtime.arrays import Floats, Ints, kernel

Entry = tuple[str, cmudict.Pronunciation]
_ALIGNMENT_ROUNDS = 10
_RAREST_SHARE = 3e-6  # a rarer graphone comes from an abbreviation or a slip in the dictionary


def cmudict_entries(words: Iterable[str]) -> list[Entry]:
    return [(w, p) for w in words if re.fullmatch("[a-z']+", w) for p in cmudict.look_up(w)]


def train(entries: list[Entry]) -> G2P:
    entries = [(word, phones) for word, phones in entries if len(phones) <= 2 * len(word)]
    inventory = ["", *sorted({phone for _, phones in entries for phone in phones})]
    size = len(inventory)
    spellings = [code_points(word) for word, _ in entries]
    alphabet, letters = np.unique(np.concatenate(spellings), return_inverse=True)
    lengths = np.array([len(spelling) for spelling in spellings])
    codes = _align(letters, lengths, [phones for _, phones in entries], inventory)

    word_of = np.repeat(np.arange(len(entries)), lengths)
    usable = ~np.isin(word_of, word_of[np.bincount(codes)[codes] < _RAREST_SHARE * len(codes)])
    kinds, graphones = np.unique(codes[usable], return_inverse=True)
    word_ends = np.cumsum(lengths[np.unique(word_of[usable])])
    stream = np.insert(graphones + 1, np.r_[0, word_ends], BOUNDARY)[::-1]

    sounds = [f"{inventory[k // size % size]} {inventory[k % size]}".strip() for k in kinds]
    used, firsts = np.unique(kinds // size**2, return_index=True)
    starts = 1 + np.append(firsts, len(kinds))
    return G2P(alphabet[used], np.array(["", *sounds]), starts, *_kneser_ney(stream))


def _align(
    letters: Ints, lengths: Ints, said: list[cmudict.Pronunciation], inventory: list[str]
) -> Ints:
    """Return, for each letter of each entry, the flat index of (letter, first phone,
    second phone).
    """
    number = {phone: n for n, phone in enumerate(inventory)}
    phones = np.array([number[p] for pronunciation in said for p in pronunciation])
    bounds = np.cumsum([(0, 0), *zip(lengths, map(len, said), strict=True)], axis=0)
    table = np.full((letters.max() + 1, len(inventory), len(inventory)), 0.01)
    table[:, :, 0] = 0.1
    codes = np.zeros(len(letters), np.int64)
    for _ in range(_ALIGNMENT_ROUNDS):
        counts = _expected_counts(letters, phones, bounds, table, codes) + 1e-9
        table = counts / counts.sum(axis=(1, 2), keepdims=True)
    return codes


@kernel
def _expected_counts(
    letters: Ints, phones: Ints, bounds: Ints, table: Floats, best_codes: Ints
) -> Floats:
    """Run one round of forward-backward, and write each word's best alignment to ``best_codes``."""
    size = table.shape[1]
    weights = table.ravel()
    counts = np.zeros(table.size)
    for entry in range(len(bounds) - 1):
        word = letters[bounds[entry, 0] : bounds[entry + 1, 0]]
        said = phones[bounds[entry, 1] : bounds[entry + 1, 1]]
        shape = (len(word) + 1, len(said) + 1)
        forward, backward, best = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        taken = np.zeros(shape, np.int64)
        forward[0, 0] = backward[-1, -1] = best[0, 0] = 1
        for i in range(len(word)):
            for j in range(len(said) + 1):
                for n in range(min(2, len(said) - j) + 1):
                    weight = weights[_code(word[i], said, j, n, size)]
                    forward[i + 1, j + n] += forward[i, j] * weight
                    # The margin makes doubled letters always split their sound the same way.
                    if best[i, j] * weight > best[i + 1, j + n] * 1.000001:
                        best[i + 1, j + n] = best[i, j] * weight
                        taken[i + 1, j + n] = n
        end = len(said)
        for i in range(len(word) - 1, -1, -1):
            for j in range(len(said) + 1):
                for n in range(min(2, len(said) - j) + 1):
                    code = _code(word[i], said, j, n, size)
                    onward = weights[code] * backward[i + 1, j + n]
                    backward[i, j] += onward
                    counts[code] += forward[i, j] * onward / forward[-1, -1]
            n = taken[i + 1, end]
            end -= n
            best_codes[bounds[entry, 0] + i] = _code(word[i], said, end, n, size)
    return counts.reshape(table.shape)


@kernel
def _code(letter: int, said: Ints, start: int, count: int, size: int) -> int:
    first = said[start] if count > 0 else 0
    second = said[start + 1] if count > 1 else 0
    return int((letter * size + first) * size + second)


def _kneser_ney(stream: Ints) -> tuple[Ints, ...]:
    """Return the trie's arrays, for words that each have a boundary on both sides in ``stream``."""
    kinds = int(stream.max()) + 1
    graphones, parents, shorter, counts = [np.zeros(1, int) for _ in range(4)]
    opens_word = np.zeros(1, bool)
    level_starts = [1]
    ends = np.arange(len(stream))
    node_ending_at = np.zeros(len(stream), int)
    for length in range(1, ORDER + 1):
        keys = node_ending_at[ends - 1] * kinds + stream[ends]
        keys, first, inverse, seen = np.unique(keys, True, True, True)
        graphones = np.r_[graphones, keys % kinds]
        parents = np.r_[parents, keys // kinds]
        shorter = np.r_[shorter, node_ending_at[ends[first]]]
        counts = np.r_[counts, seen]
        opens_word = np.r_[
            opens_word, (stream[ends[first] - length + 1] == BOUNDARY) & (length > 1)
        ]
        node_ending_at[ends] = level_starts[-1] + inverse
        level_starts.append(len(graphones))
        ends = ends[(ends < len(stream) - 1) & ((stream[ends] != BOUNDARY) | (length == 1))] + 1

    # Below the top order an n-gram counts the graphones seen before it, where there can be any.
    continuations = np.bincount(shorter[1:], minlength=len(counts))
    counts = np.where(opens_word | (continuations == 0), counts, continuations)
    probability = np.full(len(counts), 1 / kinds)
    backoff = np.ones(len(counts))
    for level in map(slice, level_starts, level_starts[1:]):
        parent = parents[level]
        discount = _discounts(counts[level])
        total = np.bincount(parent, counts[level])[parent]
        backoff[parent] = np.bincount(parent, discount)[parent] / total
        discounted = (counts[level] - discount) / total
        probability[level] = discounted + backoff[parent] * probability[shorter[level]]
    child_counts = np.bincount(parents[1:], minlength=len(counts))
    return (
        graphones.astype(np.uint16),
        child_counts.astype(np.uint16),
        *_costs(probability, backoff),
    )


def _discounts(counts: Ints) -> Floats:
    """Chen and Goodman's discounts for counts of one, two, and more."""
    n = np.bincount(counts, minlength=5)[:5] + 1
    ratio = n[1] / (n[1] + 2 * n[2])
    by_count = [np.clip(k - (k + 1) * ratio * n[k + 1] / n[k], 0.1, k - 0.02) for k in (1, 2, 3)]
    return np.array(by_count)[np.minimum(counts, 3) - 1]


def _costs(*probabilities: Floats) -> list[Ints]:
    steps = (np.rint(-np.log(p) * COST_STEPS_PER_NAT) for p in probabilities)
    return [cost.clip(0, 255).astype(np.uint8) for cost in steps]
