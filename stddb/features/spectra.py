"""Short-time band energies, one row per tick."""

from functools import cache

import numpy as np

from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK
from stddb.runtime.arrays import Floats

WINDOW = 400
FFT_SIZE = 512
MARGIN = (WINDOW - SAMPLES_PER_TICK) // 2  # the padding that centres each window on its tick
_TICKS_AT_ONCE = 512
# Slaney's mel scale is linear up to 1 kHz, which is 15 mels, and logarithmic above.
_KNEE_HZ = 1000.0
_KNEE_MELS = 15.0
_LOG_STEP = np.log(6.4) / 27


def band_energies(
    padded: Floats, taper: Floats, filters: Floats, hop: int = SAMPLES_PER_TICK
) -> Floats:
    """Return shape (windows, bands), for ``filters`` of shape (FFT bins, bands)."""
    from scipy.fft import rfft

    samples = padded.astype(np.float32)
    taper = taper.astype(np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(samples, WINDOW)[::hop]
    energies = np.empty((len(windows), filters.shape[1]), np.float32)
    for start in range(0, len(windows), _TICKS_AT_ONCE):
        block = slice(start, start + _TICKS_AT_ONCE)
        spectrum = rfft(windows[block] * taper, 2 * (len(filters) - 1))
        energies[block] = (spectrum.real**2 + spectrum.imag**2) @ filters
    return energies


@cache
def slaney_filters(bands: int, fft_size: int) -> Floats:
    """Return triangles of equal area on Slaney's mel scale, with shape (FFT bins, bands)."""
    top = _KNEE_MELS + np.log(SAMPLE_RATE / 2 / _KNEE_HZ) / _LOG_STEP
    mels = np.linspace(0, top, bands + 2)
    corners = _KNEE_HZ * np.where(
        mels < _KNEE_MELS, mels / _KNEE_MELS, np.exp(_LOG_STEP * (mels - _KNEE_MELS))
    )
    bins = np.fft.rfftfreq(fft_size, 1 / SAMPLE_RATE)
    heights = 2 / (corners[2:] - corners[:-2])
    triangles = [np.interp(bins, corners[n : n + 3], [0, heights[n], 0]) for n in range(bands)]
    return np.stack(triangles, axis=1).astype(np.float32)
