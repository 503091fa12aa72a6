"""How the letters of one orthography sound, learnt in a moment from some timed words.

Each half of a letter is a Gaussian over the stored frames, and all share one covariance. Its mean
is refined by the letter beside it, and then by any examples of the very word.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stddb.acoustic.state_alignment import align_states, state_sums
from stddb.runtime.arrays import Floats, Ints

# An accent stays with its letter, but a vowel sign of an Indic script is a letter of its own.
_LETTER = re.compile(r"[^\s'\u0300-\u036f][\u0300-\u036f]*")
_ROUNDS = 2
_RIDGE = 0.02
_SCALE = 0.3  # of a log likelihood, since neighbouring frames are not independent
_WORST, _BEST = -6.0, 9.0  # nats a frame
_LEARNING_GAIN = 1.3  # nats a frame, beside the best letter's, that a path may lose and go on
_LEARNING_SKIP = 8.0
_SEARCHING_COST = 3.0  # nats a frame, so that a path does not grow by what it explains fairly well
_SEARCHING_SKIP = 5.0
_CONTEXT_FRAMES = 8.0  # that a letter's usual sound is worth, against its sound beside another
_EXAMPLE_FRAMES = 3.0  # likewise, against its sound in the very word
_SURE_OF_A_HALF = 0.7


class PlaceFrames(NamedTuple):
    """The sound of some places. The first columns are the roots of the phones' posteriors."""

    rows: Floats
    windows: Ints


def letters_of(word: str) -> list[str]:
    return _LETTER.findall(unicodedata.normalize("NFD", word))


@dataclass(frozen=True)
class LetterSounds:
    alphabet: dict[str, int]
    contexts: dict[tuple[str, int, str], int]  # a letter, its half, and the letter on that side
    context_sums: Floats
    means: Floats  # of each letter's two halves; the last is of all else
    centre: Floats
    precision: Floats
    log_priors: Floats

    @classmethod
    def learn(
        cls, words: Sequence[str], frames: PlaceFrames, phones: int, guess: Callable[[str], Ints]
    ) -> "LetterSounds":
        """Align each word within its window, and re-estimate. The frames are centred in place.

        Args:
            guess: the phones that a letter may stand for, which only the first alignment uses.
        """
        alphabet: dict[str, int] = {}
        contexts: dict[tuple[str, int, str], int] = {}
        numbered = {
            word: [
                (
                    alphabet.setdefault(key[0], len(alphabet)),
                    contexts.setdefault(key, len(contexts)),
                )
                for key in _halves(word)
            ]
            for word in dict.fromkeys(words)
        }
        letters, halves = np.array([half for word in words for half in numbered[word]]).T
        ends = np.cumsum([0, *(len(numbered[word]) // 2 for word in words)])
        chains = letters[::2].copy(), np.stack([ends[:-1], ends[1:]], axis=1)
        rows = frames.rows
        scores = _guessed_scores(rows[:, :phones], list(map(guess, alphabet)))
        centre = rows.mean(axis=0)
        rows -= centre
        scatter = rows.T @ rows
        for _ in range(_ROUNDS + 1):
            gains = scores.clip(_WORST) + np.float32(_LEARNING_GAIN)
            path = align_states(gains, frames.windows, *chains, _LEARNING_SKIP)
            aligned, places = _halved(path)
            states = np.full(len(rows), 2 * len(alphabet))
            states[aligned] = 2 * letters[places] + places % 2
            sums = state_sums(rows, np.arange(len(rows)), states, 2 * len(alphabet) + 1)
            means = sums[:, :-1] / (sums[:, -1:] + 1)
            within = (scatter - means.T @ sums[:, :-1]) / len(rows)
            precision = np.linalg.inv(within + np.diag(_RIDGE * within.diagonal() + 1e-4))
            precision = precision.astype(np.float32)
            scores = _likelihoods(rows, means, precision)
            scores -= scores.max(axis=1, keepdims=True)
            scores = np.maximum(scores[:, :-1:2], scores[:, 1::2])
        context_sums = state_sums(rows, aligned, halves[places], len(contexts))
        log_priors = np.log((sums[:, -1] + 1) / len(rows))
        return cls(alphabet, contexts, context_sums, means, centre, precision, log_priors)

    def states(self, text: str) -> Floats | None:
        """Return the mean of each half of each letter; None, if it has one that was never met."""
        means = []
        for key in (key for word in text.split() for key in _halves(word)):
            # An accent that was never met is read as if it were not there.
            letter = self.alphabet.get(key[0], self.alphabet.get(key[0][0]))
            if letter is None:
                return None
            mean = self.means[2 * letter + key[1]]
            if key in self.contexts:
                mean = _refined(mean, self.context_sums[self.contexts[key]], _CONTEXT_FRAMES)
            means.append(mean)
        return np.array(means) if means else None

    def adapted(self, states: Floats, examples: PlaceFrames) -> Floats:
        """Return the states, moved towards some places where the word is known to be said."""
        rows = examples.rows - self.centre
        path, _ = self._aligned(states, rows, examples.windows)
        aligned = np.flatnonzero(path >= 0)
        sums = state_sums(rows, aligned, path[aligned], len(states))
        return _refined(states, sums, _EXAMPLE_FRAMES)

    def match(self, states: Floats, frames: PlaceFrames) -> Floats:
        """Return each window's log ratio against any letters at all; -inf where they do not fit.

        Each letter adds its mean, so that all count alike however long they last.
        """
        path, ratios = self._aligned(states, frames.rows - self.centre, frames.windows)
        aligned = np.flatnonzero(path >= 0)
        owners = np.searchsorted(frames.windows[:, 1], aligned, "right")
        shape = len(frames.windows), len(states) // 2
        cells = np.ravel_multi_index((owners, path[aligned] // 2), shape)
        sums = np.bincount(cells, ratios[aligned, path[aligned]], np.prod(shape))
        means = (sums / np.bincount(cells, minlength=len(sums)).clip(1)).reshape(shape)
        return np.where(np.bincount(owners, minlength=shape[0]), means.sum(axis=1), -np.inf)

    def pronunciations(self, states: Floats, phones: int) -> list[Ints]:
        """Return the phones that the network hears: one for each letter, and then up to two."""
        roots = (states + self.centre)[:, 1:phones]
        by_letter = (roots[::2] + roots[1::2]).argmax(axis=1).repeat(2)
        by_half = np.where(roots.max(axis=1) > _SURE_OF_A_HALF, roots.argmax(axis=1), by_letter)
        return [1 + own[np.diff(own, prepend=-1) != 0] for own in (by_letter, by_half)]

    def _aligned(self, states: Floats, rows: Floats, windows: Ints) -> tuple[Ints, Floats]:
        """Return each frame's state or -1, and its log ratio in every state."""
        scores = _likelihoods(rows, np.vstack([states, self.means]), self.precision)
        others = scores[:, len(states) :] + self.log_priors
        best = others.max(axis=1, keepdims=True)
        norms = best + np.log(np.exp(others - best).sum(axis=1, keepdims=True))
        ratios = (scores[:, : len(states)] - norms).clip(_WORST, _BEST).astype(np.float32)
        chain = np.arange(len(states)), np.tile([0, len(states)], (len(windows), 1))
        gains = ratios - np.float32(_SEARCHING_COST)
        return align_states(gains, windows, *chain, _SEARCHING_SKIP), ratios


def _halves(word: str) -> list[tuple[str, int, str]]:
    letters = [" ", *letters_of(word), " "]
    return [
        (letters[n], half, letters[n + side][0])
        for n in range(1, len(letters) - 1)
        for half, side in enumerate((-1, 1))
    ]


def _guessed_scores(roots: Floats, guesses: list[Ints]) -> Floats:
    """Return shape (frames, letters). A letter with no guess may be any phone, at a price."""
    costs = 2 * np.log(roots / roots.max(axis=1, keepdims=True))
    unknown = costs[:, 1:].max(axis=1) - 1
    return np.stack([costs[:, own].max(axis=1) if len(own) else unknown for own in guesses], axis=1)


def _halved(path: Ints) -> tuple[Ints, Ints]:
    """Return the frames that are on a path, and their halves of letters. A middle is in both."""
    rows = np.flatnonzero(path >= 0)
    firsts = np.flatnonzero(np.diff(path[rows], prepend=-1))
    lengths = np.diff(firsts, append=len(rows))
    sides = 2 * (np.arange(len(rows)) - firsts.repeat(lengths)) + 1 - lengths.repeat(lengths)
    halves = rows[sides <= 0], rows[sides >= 0]
    return np.concatenate(halves), np.append(2 * path[halves[0]], 2 * path[halves[1]] + 1)


def _refined(means: Floats, sums: Floats, weight: float) -> Floats:
    return (sums[..., :-1] + weight * means) / (sums[..., -1:] + weight)


def _likelihoods(rows: Floats, means: Floats, precision: Floats) -> Floats:
    weights = np.float32(_SCALE) * precision @ means.T
    return rows @ weights - (means.T * weights).sum(axis=0) / 2
