"""Short-time band energies, one row per tick."""

import numpy as np

from stddb.audio.clock import SAMPLES_PER_TICK
from stddb.runtime.arrays import Floats

WINDOW = 400
FFT_SIZE = 512
MARGIN = (WINDOW - SAMPLES_PER_TICK) // 2  # the padding that centres each window on its tick
_TICKS_AT_ONCE = 512


def band_energies(
    padded: Floats, taper: Floats, filters: Floats, hop: int = SAMPLES_PER_TICK
) -> Floats:
    """Shape (windows, bands), for ``filters`` of shape (FFT bins, bands)."""
    from scipy.fft import rfft

    samples, taper = padded.astype(np.float32), taper.astype(np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(samples, WINDOW)[::hop]
    energies = np.empty((len(windows), filters.shape[1]), np.float32)
    for start in range(0, len(windows), _TICKS_AT_ONCE):
        block = slice(start, start + _TICKS_AT_ONCE)
        spectrum = rfft(windows[block] * taper, 2 * (len(filters) - 1))
        energies[block] = (spectrum.real**2 + spectrum.imag**2) @ filters
    return energies
