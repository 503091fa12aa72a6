"""Log mel spectra, one per tick: what a phone network hears."""

from functools import cache

import numpy as np

from stddb.audio.clock import SAMPLE_RATE
from stddb.features.spectra import FFT_SIZE, MARGIN, WINDOW, band_energies
from stddb.runtime.arrays import Floats

BANDS = 64
_EDGES_HZ = (50.0, 7800.0)


def log_mel(samples: Floats) -> Floats:
    """Return shape (ticks, BANDS), each window centred on its tick.

    The level is normalised away.
    """
    scaled = (samples - samples.mean()) / (samples.std() + 1e-9)
    emphasised = np.append(scaled[:1], scaled[1:] - 0.97 * scaled[:-1]).astype(np.float32)
    energies = band_energies(np.pad(emphasised, MARGIN, "reflect"), np.hanning(WINDOW), _filters())
    return np.log(energies + np.float32(1e-6))


def band_centres_hz() -> Floats:
    return _corners_hz()[1:-1]


def _corners_hz() -> Floats:
    low, high = np.log1p(np.array(_EDGES_HZ) / 700)
    return 700 * np.expm1(np.linspace(low, high, BANDS + 2))


@cache
def _filters() -> Floats:
    corners = _corners_hz()
    bins = np.fft.rfftfreq(FFT_SIZE, 1 / SAMPLE_RATE)
    triangles = [np.interp(bins, corners[band : band + 3], [0, 1, 0]) for band in range(BANDS)]
    return np.stack(triangles, axis=1).astype(np.float32)
