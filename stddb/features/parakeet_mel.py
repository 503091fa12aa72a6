"""The log mel spectra that Parakeet's encoder was trained on, one per tick."""

import numpy as np

from stddb.audio.clock import SAMPLES_PER_TICK
from stddb.features.spectra import FFT_SIZE, WINDOW, band_energies, slaney_filters
from stddb.runtime.arrays import Floats

BANDS = 128
_EMPHASIS = 0.97
_LEAST_ENERGY = 2.0**-24


def parakeet_mel(samples: Floats) -> Floats:
    """Return shape (ticks, BANDS), with each band standardised over the whole clip."""
    emphasised = np.append(samples[:1], samples[1:] - _EMPHASIS * samples[:-1])
    padded = np.pad(emphasised, WINDOW // 2)
    energies = band_energies(padded, np.hanning(WINDOW), slaney_filters(BANDS, FFT_SIZE))
    logs = np.log(energies[: len(samples) // SAMPLES_PER_TICK] + _LEAST_ENERGY)
    return (logs - logs.mean(axis=0)) / (logs.std(axis=0, ddof=1) + 1e-5)
