"""Normalised MFCCs with deltas and double deltas."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK
from stddb.features.spectra import FFT_SIZE, MARGIN, WINDOW, band_energies
from stddb.runtime.arrays import Floats


@dataclass(frozen=True)
class MfccSettings:
    """Recorded in each database, so that these defaults may change."""

    filters: int = 26
    low_hz: float = 60.0
    high_hz: float = 7600.0
    floor: float = 1e-3  # of the mean energy: hides how deep a silence is
    # Typical standard deviations of the 13 coefficients, and of their deltas relative to them.
    spreads: tuple[float, ...] = (10.3, 5.6, 3.1, 2.5, 2, 1.6, 1.4, 1.2, 1.1, 0.9, 0.8, 0.8, 0.7)
    delta_spreads: tuple[float, ...] = (0.22, 0.086)
    # A word's own mean is mostly the word, so these count for ``typical_ticks`` beside it.
    typical_means: tuple[float, ...] = (
        -2.6, 0, -0.2, 0.2, -0.3, -0.4, -0.4, -0.4, -0.3, -0.2, -0.1, 0, -0.2,
    )  # fmt: skip
    typical_ticks: int = 75


def mfcc(samples: Floats, ticks_per_frame: int, settings: MfccSettings) -> Floats:
    """Return shape (frames, 39), with about zero mean and unit variance.

    No statistic of the corpus is used, so frames indexed at different times are on one scale.
    """
    from scipy.fft import dct

    frames = len(samples) // (SAMPLES_PER_TICK * ticks_per_frame)
    padded = np.pad(samples / (samples.std() + 1e-9), MARGIN)
    emphasised = np.append(padded[:1], padded[1:] - 0.97 * padded[:-1])
    filters = _filters(settings.filters, settings.low_hz, settings.high_hz)
    energies = band_energies(emphasised, np.hamming(WINDOW), filters)
    logs = np.log(energies + settings.floor * energies.mean() + 1e-20)
    static = dct(logs, norm="ortho")[:, : len(settings.spreads)] / settings.spreads
    delta = slope(static)
    first, second = settings.delta_spreads
    ticks = np.hstack([static, delta / first, slope(delta) / second])[: frames * ticks_per_frame]
    pooled = ticks.reshape(frames, ticks_per_frame, -1).mean(axis=1)
    typical = np.pad(settings.typical_means, (0, 2 * len(settings.spreads)))
    mean = np.average([pooled.mean(axis=0), typical], 0, [len(ticks), settings.typical_ticks])
    return (pooled - mean).astype(np.float32)


@cache
def _filters(count: int, low_hz: float, high_hz: float) -> Floats:
    from python_speech_features import get_filterbanks

    triangles = get_filterbanks(count, FFT_SIZE, SAMPLE_RATE, low_hz, high_hz)
    return np.ascontiguousarray(triangles.T / FFT_SIZE, np.float32)


def slope(frames: Floats) -> Floats:
    """Return the regression slope over five frames."""
    from python_speech_features import delta
    from scipy.ndimage import convolve1d

    # The library loops over frames in Python, so it is given an impulse, and its filter is applied.
    return convolve1d(frames, delta(np.eye(5)[:, 2:3], 2)[:, 0], axis=0, mode="nearest")
