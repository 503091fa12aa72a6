"""Normalised MFCCs with deltas and double deltas."""

from dataclasses import dataclass

import numpy as np

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK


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


def mfcc(samples: Floats, ticks_per_frame: int, settings: MfccSettings) -> Floats:
    """Shape (frames, 39), with zero mean and about unit variance.

    Only the stretch itself is used to normalise it, so frames indexed at different times are on
    one scale.
    """
    from python_speech_features import fbank
    from scipy.fft import dct

    frames = len(samples) // (SAMPLES_PER_TICK * ticks_per_frame)
    energies, _ = fbank(
        np.pad(samples / (samples.std() + 1e-9), 120),  # centres each window on its tick
        SAMPLE_RATE,
        nfilt=settings.filters,
        lowfreq=settings.low_hz,
        highfreq=settings.high_hz,
        winfunc=np.hamming,
    )
    logs = np.log(energies + settings.floor * energies.mean())
    static = dct(logs, norm="ortho")[:, : len(settings.spreads)] / settings.spreads
    delta = slope(static)
    first, second = settings.delta_spreads
    ticks = np.hstack([static, delta / first, slope(delta) / second])[: frames * ticks_per_frame]
    pooled = ticks.reshape(frames, ticks_per_frame, -1).mean(axis=1)
    return (pooled - pooled.mean(axis=0)).astype(np.float32)


def slope(frames: Floats) -> Floats:
    """The regression slope over five frames."""
    padded = np.pad(frames, ((2, 2), (0, 0)), mode="edge")
    return (2 * (padded[4:] - padded[:-4]) + padded[3:-1] - padded[1:-3]) / 10
