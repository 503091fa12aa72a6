"""Alternative pronunciations, and how those of several words combine."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stddb.phonetics.cmudict import Pronunciation
from stddb.phonetics.g2p import G2P

MOST_GUESSES = 8
_MODEL_GUESSES = 5
_LEAST_ODDS = 0.02


class Guess(NamedTuple):
    phones: Pronunciation
    cost: float  # nats less likely than the best guess


def model_guesses(model: G2P, word: str) -> tuple[Guess, ...]:
    guesses = model.guess(word, _MODEL_GUESSES)
    odds = [(phones, probability / guesses[0][1]) for phones, probability in guesses]
    return tuple(Guess(phones, -math.log(ratio)) for phones, ratio in odds if ratio >= _LEAST_ODDS)


def best_combinations(parts: Iterable[Sequence[Guess]]) -> tuple[Guess, ...]:
    """The likeliest ways to say the parts in a row. Parts with no guess are passed over."""
    combined = [Guess((), 0.0)]
    for part in filter(None, parts):
        longer = (Guess(a.phones + b.phones, a.cost + b.cost) for b in part for a in combined)
        combined = sorted(longer, key=lambda guess: guess.cost)[:MOST_GUESSES]
    return tuple(guess for guess in combined if guess.phones)
