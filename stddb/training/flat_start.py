"""First alignments in any language, from nothing but transcripts.

Each third of each phone gets one Gaussian. The phones are first spread evenly over the speech;
then fitting and aligning take turns.
"""

from functools import partial

import numpy as np
from scipy.fft import dct

from stddb.features.mfcc import slope
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.parallel import parallel_map
from stddb.training.alignment import SILENCE, StateChain, align
from stddb.training.utterance import Labels, Utterance

_PARTS = 3
_ROUNDS = 14
_MOST_TICKS = 540_000  # an hour and a half fits so few Gaussians as well as any more would
_PRIOR_TICKS = 20


def first_labels(utterances: list[Utterance], phone_count: int) -> list[Labels | None]:
    """Labels for each utterance; None where it has no transcript or one too long to fit."""
    shuffled = [utterances[n] for n in np.random.default_rng(0).permutation(len(utterances))]
    transcribed = [utterance for utterance in shuffled if utterance.words]
    lengths = np.cumsum([utterance.ticks for utterance in transcribed])
    sample = transcribed[: np.searchsorted(lengths, _MOST_TICKS) + 1]
    features = [_cepstra(utterance.spectra()) for utterance in sample]
    chains = [StateChain.of(utterance.words, _PARTS) for utterance in sample]
    paths: list[Ints | None] = list(map(_even_path, features, chains))
    for _ in range(_ROUNDS):
        weights = _fit(features, chains, paths, phone_count)
        paths = parallel_map(partial(_best_path, weights), zip(features, chains, strict=True))

    def label(utterance: Utterance) -> Labels | None:
        if not utterance.words:
            return None
        chain = StateChain.of(utterance.words, _PARTS)
        path = _best_path(weights, (_cepstra(utterance.spectra()), chain))
        return None if path is None else Labels.of(chain, path)

    return parallel_map(label, utterances)


def _cepstra(spectra: Floats) -> Floats:
    """Normalised cepstra with their slopes, squares and a one: what a Gaussian is linear in."""
    floored = np.logaddexp(spectra.astype(np.float32), np.percentile(spectra, 95) - 11)
    static = dct(floored, norm="ortho")[:, :13]
    delta = slope(static)
    frames = np.hstack([static, delta, slope(delta)])
    frames = (frames - frames.mean(axis=0)) / (frames.std(axis=0) + 1e-3)
    return np.hstack([frames, frames**2, np.ones((len(frames), 1))], dtype=np.float32)


def _even_path(features: Floats, chain: StateChain) -> Ints:
    energy = features[:, 0]
    loud = energy >= np.percentile(energy, [5, 95]) @ [0.7, 0.3]
    spoken = np.flatnonzero(chain.phones != SILENCE)
    place = (np.cumsum(loud) - loud) * len(spoken) // (np.count_nonzero(loud) + 1)
    return np.where(loud, spoken[place], 0)


def _fit(
    features: list[Floats], chains: list[StateChain], paths: list[Ints | None], phone_count: int
) -> Floats:
    """Weights that turn a row of ``_cepstra`` into each state's log likelihood."""
    from scipy.sparse import csr_array

    size = features[0].shape[1] // 2
    sums = np.tile(np.repeat([0.0, _PRIOR_TICKS], [size, size + 1]), (phone_count * _PARTS, 1))
    for frames, chain, path in zip(features, chains, paths, strict=True):
        if path is not None:
            cells = (_columns(chain)[path], np.arange(len(path)))
            sums += csr_array((np.ones(len(path)), cells), (len(sums), len(path))) @ frames
    mean, square = np.split(sums[:, :-1] / sums[:, -1:], 2, axis=1)
    variance = np.maximum(square - mean**2, 0.02)
    constant = -0.5 * (mean**2 / variance + np.log(variance)).sum(axis=1, keepdims=True)
    return np.hstack([mean / variance, -0.5 / variance, constant], dtype=np.float32).T


def _best_path(weights: Floats, pair: tuple[Floats, StateChain]) -> Ints | None:
    features, chain = pair
    return align(features @ weights, _columns(chain), chain.phones == SILENCE)


def _columns(chain: StateChain) -> Ints:
    return chain.phones * _PARTS + chain.parts
