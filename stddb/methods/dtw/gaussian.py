"""The Gaussian posteriorgram (equation 1): a mixture learnt from the corpus, with no labels."""

import warnings

import numpy as np

from stddb.arrays import Floats

COMPONENTS = 50
TEMPERATURE = 3.0  # raw posteriors are so sharp that two takes of one sound seldom overlap


def fit(frames: Floats) -> Floats:
    """Weights, (2 * dimensions + 1, components), for ``logits``."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    mixture = GaussianMixture(
        min(COMPONENTS, max(1, len(frames) // 4)),
        covariance_type="diag",
        reg_covar=0.02,
        max_iter=20,
        init_params="k-means++",
        random_state=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # further rounds change no ranking
        mixture.fit(frames)
    mean, variance = mixture.means_, mixture.covariances_
    constant = np.log(mixture.weights_) - 0.5 * (mean**2 / variance + np.log(variance)).sum(axis=1)
    return np.vstack([mean.T / variance.T, -0.5 / variance.T, constant], dtype=np.float32)


def logits(frames: Floats, weights: Floats) -> Floats:
    """Their softmax is the posteriorgram."""
    return (np.hstack([frames, frames**2]) @ weights[:-1] + weights[-1]) / TEMPERATURE
