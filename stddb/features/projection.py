"""Centre and shorten a network's inner features, so that angles between them mean something."""

import numpy as np

from stddb.arrays import Floats

MOST_DIMENSIONS = 64


def principal_projection(frames: Floats) -> Floats:
    """Shape (width + 1, dimensions): multiply by the first rows, then add the last."""
    mean = frames.mean(axis=0)
    centred = (frames - mean).astype(np.float64)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :MOST_DIMENSIONS]
    return scaled_projection(centred, mean, axes)


def scaled_projection(centred: Floats, mean: Floats, axes: Floats) -> Floats:
    """Scale so that quantising neither clips the widest axis nor flattens the rest."""
    spreads = (centred @ axes).std(axis=0)
    scaled = axes / max(np.sqrt(np.mean(spreads**2)), spreads.max() / 2, 1e-12)
    return np.vstack([scaled, -mean @ scaled], dtype=np.float32)
