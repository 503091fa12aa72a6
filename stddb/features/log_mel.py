"""Log mel spectra, one per tick: what a phone network hears."""

from functools import cache

import numpy as np

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK

BANDS = 64
_WINDOW = 400
_FFT_SIZE = 512
_TICKS_AT_ONCE = 512
_EDGES_HZ = (50.0, 7800.0)


def log_mel(samples: Floats) -> Floats:
    """Shape (ticks, BANDS), each window centred on its tick. The level is normalised away."""
    from scipy.fft import rfft

    ticks = len(samples) // SAMPLES_PER_TICK
    scaled = (samples - samples.mean()) / (samples.std() + 1e-9)
    emphasised = np.append(scaled[:1], scaled[1:] - 0.97 * scaled[:-1]).astype(np.float32)
    padded = np.pad(emphasised, (_WINDOW - SAMPLES_PER_TICK) // 2, mode="reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)[::SAMPLES_PER_TICK]
    energies, taper = np.empty((ticks, BANDS), np.float32), np.hanning(_WINDOW).astype(np.float32)
    for start in range(0, ticks, _TICKS_AT_ONCE):
        block = slice(start, min(ticks, start + _TICKS_AT_ONCE))
        spectrum = rfft(windows[block] * taper, _FFT_SIZE)
        energies[block] = (spectrum.real**2 + spectrum.imag**2) @ _filters()
    return np.log(energies + np.float32(1e-6))


def band_centres_hz() -> Floats:
    return _corners_hz()[1:-1]


def _corners_hz() -> Floats:
    low, high = np.log1p(np.array(_EDGES_HZ) / 700)
    return 700 * np.expm1(np.linspace(low, high, BANDS + 2))


@cache
def _filters() -> Floats:
    corners, bins = _corners_hz(), np.fft.rfftfreq(_FFT_SIZE, 1 / SAMPLE_RATE)
    triangles = [np.interp(bins, corners[band : band + 3], [0, 1, 0]) for band in range(BANDS)]
    return np.stack(triangles, axis=1).astype(np.float32)
