"""The log mel spectra that Whisper's encoder was trained on, one per tick."""

import numpy as np

from stddb.audio.clock import SAMPLES_PER_TICK
from stddb.features.spectra import WINDOW, band_energies, slaney_filters
from stddb.runtime.arrays import Floats

BANDS = 80
LEVEL = 0.05  # RMS, about that of the speech which the encoder learnt from
_DECADES_KEPT = 8.0  # below the loudest band
_LONGEST_PAUSE_TICKS = 251  # a shorter dip is part of the speech around it
_QUIET_SHARE, _MOST_GAIN = 0.2, 30.0  # of the loudest peak, to which quieter stretches are raised


def whisper_mel(samples: Floats, hop: int = SAMPLES_PER_TICK) -> Floats:
    """Return shape (ticks, BANDS). The level is normalised away.

    Another ``hop`` changes the tempo and not the pitch, which serves augmentation.
    """
    levelled = _levelled(samples - samples.mean())
    scaled = levelled * (LEVEL / (levelled.std() + 1e-9))
    padded = np.pad(scaled, WINDOW // 2, "reflect")
    taper = np.hanning(WINDOW + 1)[:-1]
    filters = slaney_filters(BANDS, WINDOW)
    energies = band_energies(padded, taper, filters, hop)[: len(samples) // hop]
    logs = np.log10(energies.clip(1e-10))
    return (logs.clip(logs.max() - _DECADES_KEPT) + 4) / 4


def _levelled(samples: Floats) -> Floats:
    """Raise long quiet stretches, or loud music would hide the speech that follows it."""
    from scipy.ndimage import grey_closing

    if len(samples) <= _LONGEST_PAUSE_TICKS * SAMPLES_PER_TICK:
        return samples
    peaks = np.maximum.reduceat(abs(samples), np.arange(0, len(samples), SAMPLES_PER_TICK)) + 1e-9
    envelope = grey_closing(peaks, _LONGEST_PAUSE_TICKS, mode="constant", cval=peaks.max())
    gains = (_QUIET_SHARE * peaks.max() / envelope).clip(1, _MOST_GAIN)
    return samples * np.repeat(gains, SAMPLES_PER_TICK)[: len(samples)]


def in_sixes(spectra: Floats) -> Floats:
    """Padded so that frames of 20 ms and of 30 ms both fill it."""
    return np.pad(spectra, ((0, -len(spectra) % 6), (0, 0)), "edge")
