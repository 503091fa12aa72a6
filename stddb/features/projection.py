"""Centre and shorten a network's inner features, so that angles between them mean something."""

import numpy as np

from stddb.runtime.arrays import Floats

MOST_DIMENSIONS = 64
_SHRINKAGE, _WHITENING = 0.3, 0.15  # chosen on the spoken examples of two dev sets


def principal_projection(frames: Floats) -> Floats:
    """Return shape (width + 1, dimensions): multiply by the first rows, then add the last."""
    mean = frames.mean(axis=0)
    centred = (frames - mean).astype(np.float64)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :MOST_DIMENSIONS]
    return scaled_projection(centred, mean, axes)


def discriminant_projection(frames: Floats, differences: Floats) -> Floats:
    """Return a projection along the axes where speech varies most beside what should not matter.

    ``differences`` are between frames of the same speech in another voice and channel.
    """
    from scipy.linalg import eigh

    mean = frames.mean(axis=0)
    centred = (frames - mean).astype(np.float64)
    nuisance = np.cov(differences.T)
    nuisance += _SHRINKAGE * (np.trace(nuisance) / len(nuisance) + 1e-9) * np.eye(len(nuisance))
    ratios, axes = (
        solved[..., ::-1][..., :MOST_DIMENSIONS] for solved in eigh(np.cov(centred.T), nuisance)
    )
    return scaled_projection(centred, mean, axes / ratios.clip(1e-9) ** _WHITENING)


def scaled_projection(centred: Floats, mean: Floats, axes: Floats) -> Floats:
    """Scale so that quantising neither clips the widest axis nor flattens the rest."""
    spreads = (centred @ axes).std(axis=0)
    scaled = axes / max(np.sqrt(np.mean(spreads**2)), spreads.max() / 2, 1e-12)
    return np.vstack([scaled, -mean @ scaled], dtype=np.float32)
