"""The Gaussian posteriorgram (equation 1): a mixture learnt from the corpus, with no labels."""

import numpy as np

from stddb.runtime.arrays import Floats

COMPONENTS = 50
TEMPERATURE = 3.0  # raw posteriors are so sharp that two takes of one sound seldom overlap
_ROUNDS = 20  # of expectation and maximisation; further ones change no ranking
_LEAST_VARIANCE = 0.02


def fit(frames: Floats) -> Floats:
    """Weights, (2 * dimensions + 1, components), for ``logits``. Covariances are diagonal."""
    means = _spread_out(frames, min(COMPONENTS, max(1, len(frames) // 4)))
    weights = _weights(means, np.ones_like(means), np.ones(len(means)))
    # In double precision, or the number of BLAS threads would show in the weights.
    moments = np.hstack([frames, frames**2], dtype=np.float64)
    for _ in range(_ROUNDS):
        scores = moments @ weights[:-1] + weights[-1]
        shares = np.exp((scores - scores.max(axis=1, keepdims=True)).clip(-30))
        shares /= shares.sum(axis=1, keepdims=True)
        counts = shares.sum(axis=0)
        means, squares = np.split(shares.T @ moments / counts[:, None], 2, axis=1)
        weights = _weights(means, (squares - means**2).clip(0) + _LEAST_VARIANCE, counts)
    return weights


def logits(frames: Floats, weights: Floats) -> Floats:
    """Return each frame's logits, whose softmax is the posteriorgram."""
    return (np.hstack([frames, frames**2]) @ weights[:-1] + weights[-1]) / TEMPERATURE


def _spread_out(frames: Floats, count: int) -> Floats:
    """Choose the first means, by k-means++."""
    random = np.random.default_rng(0)
    chosen = [0]
    distances = np.full(len(frames), np.inf)
    for _ in range(count - 1):
        distances = np.minimum(distances, ((frames - frames[chosen[-1]]) ** 2).sum(axis=1) + 1e-9)
        chosen.append(int(random.choice(len(frames), p=distances / distances.sum())))
    return frames[chosen]


def _weights(means: Floats, variances: Floats, counts: Floats) -> Floats:
    spread = (means**2 / variances + np.log(variances)).sum(axis=1)
    constant = np.log(counts / counts.sum()) - 0.5 * spread
    return np.vstack([means.T / variances.T, -0.5 / variances.T, constant], dtype=np.float32)
