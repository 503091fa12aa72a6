"""Run the frozen encoder over augmented copies of the speech, and keep its output on disk.

A head then learns from these files alone, so trying one takes minutes. Each file is named by what
went into it, which lets an interrupted run go on, and several runs share a folder.
"""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stddb.audio.clock import SAMPLES_PER_TICK
from stddb.features.whisper_mel import whisper_mel
from stddb.models.whisper_encoder import TICKS_PER_FRAME
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.parallel import parallel_map
from stddb.runtime.progress import Progress
from stddb.training import waveform_augment

STEPS_PER_UNIT = 16  # of the stored int8, which is finer than the encoder's own rounding
LONGEST_TICKS = 2400  # with its lead-in, a slowed copy must still fit the encoder's 30 s
_CLIPS_PER_FILE = 128
_FIRST_COPY_STRENGTH = 0.3
_SLOWEST = 0.82
_FASTEST = 1.3
_LEAD_IN_SHARE = 0.1
_LONGEST_LEAD_IN = 250  # ticks

Encode = Callable[[Floats], Floats]  # spectra (ticks, bands) to features (frames, width)


class EncodedClip(NamedTuple):
    """Some ticks of an utterance, to be augmented by a seed. Copy 0 keeps their timing."""

    utterance: int
    start: int
    end: int
    copy: int


class Encoded(NamedTuple):
    clip: EncodedClip
    features: Ints  # (frames, width)
    origin: float  # the utterance's tick at which frame 0 starts
    speed: float

    def ticks(self) -> Ints:
        """Return the utterance's tick at the middle of each frame.

        A lead-in lies before the clip.
        """
        middles = (np.arange(len(self.features)) + 0.5) * TICKS_PER_FRAME
        return np.floor(self.origin + middles * self.speed).astype(np.int64)


def encode_clips(
    encode: Encode, sounds: Sequence[Floats], lists: Sequence[Sequence[EncodedClip]], folder: Path
) -> list[Encoded]:
    """Encode the clips, or read them from the cache.

    ``sounds`` are the samples of each utterance. ``folder`` must serve one encoder alone.
    """
    folder.mkdir(parents=True, exist_ok=True)

    def encode_group(group: Sequence[EncodedClip]) -> list[Encoded]:
        digest = hashlib.sha256(repr([tuple(clip) for clip in group]).encode())
        for clip in group:
            digest.update(sounds[clip.utterance][::SAMPLES_PER_TICK].tobytes())
        path = folder / f"{digest.hexdigest()[:16]}.npy"
        if not path.exists():
            _save(path, [_encode(encode, sounds, clip) for clip in group])
        bar.advance(sum(clip.end - clip.start for clip in group))
        return _load(path, group)

    groups = [
        clips[n : n + _CLIPS_PER_FILE]
        for clips in lists
        for n in range(0, len(clips), _CLIPS_PER_FILE)
    ]
    with Progress(
        "Encoding", sum(clip.end - clip.start for group in groups for clip in group)
    ) as bar:
        return [encoded for group in parallel_map(encode_group, groups) for encoded in group]


def _encode(encode: Encode, sounds: Sequence[Floats], clip: EncodedClip) -> Encoded:
    random = np.random.default_rng(clip)
    samples = sounds[clip.utterance][clip.start * SAMPLES_PER_TICK : clip.end * SAMPLES_PER_TICK]
    samples = samples.astype(np.float32)
    pitch = 1.0
    hop = SAMPLES_PER_TICK
    lead_in = 0
    if clip.copy:
        samples, pitch = waveform_augment.another_voice(samples, random)
        hop = round(hop * np.exp(random.uniform(np.log(_SLOWEST), np.log(_FASTEST))) / pitch)
        samples, lead_in = _with_lead_in(samples, hop, random)
    other_voice = sounds[int(random.integers(len(sounds)))].astype(np.float32)
    strength = 1.0 if clip.copy else _FIRST_COPY_STRENGTH
    samples = waveform_augment.degrade(samples, other_voice, random, strength)
    features = np.rint(encode(whisper_mel(samples, hop)) * STEPS_PER_UNIT).clip(-127, 127)
    speed = pitch * hop / SAMPLES_PER_TICK
    return Encoded(clip, features.astype(np.int8), clip.start - lead_in * speed, speed)


def _with_lead_in(samples: Floats, hop: int, random: Generator) -> tuple[Floats, int]:
    """Now and then a sound that is no speech comes first, from very faint to very loud."""
    if random.random() >= _LEAD_IN_SHARE or len(samples) < _LONGEST_LEAD_IN * hop:
        return samples, 0
    ticks = min(int(random.integers(50, _LONGEST_LEAD_IN)), 2994 - len(samples) // hop)
    level = np.float32(samples.std() * 10 ** (random.uniform(-30, 18) / 20))
    return np.append(level * waveform_augment.no_speech(ticks * hop, random), samples), ticks


def _save(path: Path, group: list[Encoded]) -> None:
    timing = [(len(one.features), one.origin, one.speed) for one in group]
    np.save(path.with_suffix(".timing.npy"), timing)
    np.save(
        unfinished := path.with_suffix(".part.npy"), np.concatenate([e.features for e in group])
    )
    unfinished.replace(path)


def _load(path: Path, clips: Sequence[EncodedClip]) -> list[Encoded]:
    lengths, origins, speeds = np.load(path.with_suffix(".timing.npy")).T
    features = np.split(np.asarray(np.load(path, "r")), np.cumsum(lengths[:-1], dtype=int))
    return list(map(Encoded, clips, features, origins, speeds))
