"""Make clean speech sound like an archive's: other voices, rooms, tapes and telephone lines."""

import io
from collections.abc import Callable

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import fft, signal

from stddb.audio.clock import SAMPLE_RATE
from stddb.runtime.arrays import Floats

_CHILD_SHARE = 0.2
_TELEPHONE_RATE = 8000


def another_voice(samples: Floats, random: Generator) -> tuple[Floats, float]:
    """Played faster or slower, as if by another vocal tract; and by what factor."""
    low, high = (1.12, 1.3) if random.random() < _CHILD_SHARE else (0.88, 1.12)
    factor = random.uniform(low, high)
    return soxr.resample(samples, SAMPLE_RATE * factor, SAMPLE_RATE, "MQ"), factor


def degrade(samples: Floats, other_voice: Floats, random: Generator, strength: float) -> Floats:
    """Of the same length and timing. ``strength`` scales the chance of each effect."""
    chain: list[tuple[float, Callable[[Floats, Generator], Floats]]] = [
        (0.12, lambda sound, random: _mixed(sound, other_voice, random, 10, 24)),
        (0.3, _room),
        (0.4, lambda sound, random: _mixed(sound, _noise(len(sound), random), random, 6, 32)),
        (0.08, lambda sound, random: _mixed(sound, _music(len(sound), random), random, 6, 24)),
        (0.12, _tape),
        (0.5, _microphone),
        (0.06, _overload),
        (0.35, _telephone),
    ]
    for chance, effect in chain:
        if random.random() < chance * strength:
            samples = effect(samples, random).astype(np.float32)
    return samples


def no_speech(length: int, random: Generator) -> Floats:
    """Music, noise or knocking, of unit level."""
    sound = (_music, _noise, _knocks)[random.integers(3)](length, random)
    return (sound / (sound.std() + 1e-9)).astype(np.float32)


def _mixed(
    samples: Floats, other: Floats, random: Generator, least_db: float, most_db: float
) -> Floats:
    other = np.resize(np.roll(other, random.integers(len(other))), len(samples))
    gain = 10 ** (-random.uniform(least_db, most_db) / 20) * samples.std() / (other.std() + 1e-9)
    return samples + gain * other


def _filtered(samples: Floats, gains: Callable[[Floats], Floats]) -> Floats:
    """``gains`` is a function of the frequency in hertz."""
    size = fft.next_fast_len(len(samples), real=True)
    hertz = fft.rfftfreq(size, 1 / SAMPLE_RATE).astype(np.float32) + 1
    return fft.irfft(fft.rfft(samples, size) * gains(hertz), size)[: len(samples)]


def _colour(hertz: Floats, random: Generator, spread_db: float) -> Floats:
    knots = np.geomspace(60, SAMPLE_RATE / 2, 8)
    return np.interp(hertz, knots, 10 ** (random.normal(0, spread_db, len(knots)) / 20))


def _noise(length: int, random: Generator) -> Floats:
    white = random.standard_normal(length, np.float32)
    slope = random.uniform(0, 0.9)
    coloured = _filtered(white, lambda hz: _colour(hz, random, 5) / hz.clip(60) ** slope)
    levels = np.exp(random.normal(0, random.uniform(0, 0.7), length // 8000 + 2))
    return coloured * np.interp(np.arange(length) / 8000, np.arange(len(levels)), levels)


def _music(length: int, random: Generator) -> Floats:
    sound = np.zeros(length)
    note = round(SAMPLE_RATE * random.uniform(0.12, 0.7))
    seconds = np.arange(note, dtype=np.float32) / SAMPLE_RATE
    envelope = np.exp(-seconds * random.uniform(0, 8)) * (seconds * 200).clip(max=1)
    timbre = (random.random(6) / np.arange(1, 7)).astype(np.float32)
    for start in range(0, length, note):
        chord = 110 * 2 ** (random.integers(36, size=3) / 12)
        partials = np.outer(chord, np.arange(1, 7)).astype(np.float32)
        tones = np.tile(timbre, 3) @ np.sin(2 * np.pi * np.outer(partials, seconds))
        sound[start : start + note] = (tones * envelope)[: length - start]
    return sound


def _knocks(length: int, random: Generator) -> Floats:
    strikes = (random.random(length) < random.uniform(1, 8) / SAMPLE_RATE).astype(np.float32)
    ring = _noise(2000, random) * np.exp(-np.arange(2000) / random.uniform(30, 500))
    return _mixed(
        signal.fftconvolve(strikes, ring)[:length], _noise(length, random), random, 20, 50
    )


def _room(samples: Floats, random: Generator) -> Floats:
    """From a close microphone in a small room to a distant one in a hall."""
    length = round(SAMPLE_RATE * random.uniform(0.15, 0.9))  # in which it fades by 60 dB
    tail = _noise(length, random) * np.exp(-6.9 * np.arange(length) / length)
    tail[: random.integers(30, 300)] = 0
    tail *= 10 ** (-random.uniform(-3, 14) / 20) / np.linalg.norm(tail)
    return samples + signal.fftconvolve(samples, tail.astype(np.float32))[: len(samples)]


def _tape(samples: Floats, random: Generator) -> Floats:
    """Wow, lost treble, hiss and mains hum."""
    places = np.arange(len(samples))
    turn = 2 * np.pi * random.uniform(0.5, 6) / SAMPLE_RATE
    wowed = np.interp(
        places + random.uniform(0.002, 0.02) / turn * np.sin(turn * places), places, samples
    )
    top_hz = random.uniform(2500, 7000)
    dull = _filtered(wowed, lambda hz: 1 / (1 + (hz / top_hz) ** 4))
    hum = np.sin(2 * np.pi * random.choice([50, 60]) / SAMPLE_RATE * places).clip(-0.7, 0.9)
    hissing = _mixed(dull, random.standard_normal(len(samples)), random, 12, 32)
    return _mixed(hissing, hum, random, 10, 40)


def _microphone(samples: Floats, random: Generator) -> Floats:
    return _filtered(samples, lambda hertz: _colour(hertz, random, 5))


def _overload(samples: Floats, random: Generator) -> Floats:
    return np.tanh(samples / (samples.std() * random.uniform(1, 4) + 1e-9))


def _telephone(samples: Floats, random: Generator) -> Floats:
    low_hz, high_hz = random.uniform(100, 350), random.uniform(3200, 4000)
    band = _filtered(samples, lambda hz: 1 / (1 + (low_hz / hz) ** 4 + (hz / high_hz) ** 24))
    narrow = soxr.resample(band, SAMPLE_RATE, _TELEPHONE_RATE, "MQ")
    narrow *= random.uniform(0.1, 0.9) / (np.abs(narrow).max() + 1e-9)
    file = io.BytesIO()
    codec = random.choice(["ULAW", "GSM610", "G721_32"])
    soundfile.write(file, narrow, _TELEPHONE_RATE, codec, format="WAV")
    file.seek(0)
    decoded, _ = soundfile.read(file, len(narrow), dtype="float32")
    wide = soxr.resample(decoded, _TELEPHONE_RATE, SAMPLE_RATE, "MQ")
    return np.pad(wide, (0, 2))[: len(samples)]
