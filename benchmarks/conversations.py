"""Conversations made from the speakers of the training sets whom the speaker head never met."""

import csv
import zlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.decode import open_audio
from stddb.formats.transcripts.rttm import rttm_text
from stddb.runtime.arrays import Floats
from stddb.speakers.turns import RTTM, Turn
from stddb.training.waveform_augment import degrade

Clips = list[tuple[Path, float]]  # with their seconds
SHARES = {  # of the time, for each speaker
    "monologue": [1.0],
    "dialogue": [0.5, 0.5],
    "interview": [0.95, 0.05],
    "group": [0.4, 0.3, 0.2, 0.1],
}
_SETS = "english-train", "english-learners-train", "world-train"
_EACH, _LONGEST_S, _LEAST_HELD_OUT_S = 16, 240, 120
_TICK = SAMPLE_RATE // 50


def training_speakers(speech: Path) -> tuple[dict[str, Clips], dict[str, Clips]]:
    """Return those to learn from, and those that are held out."""
    clips = defaultdict(list)
    for name in _SETS:
        with (speech / name / "transcripts.tsv").open(encoding="utf-8") as file:
            for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
                path = speech / name / "audio" / f"{row['recording_id']}.opus"
                clips[row["speaker"]].append((path, float(row["duration_s"])))
    clips.pop("", None)
    long = sorted(name for name in clips if sum(s for _, s in clips[name]) > _LEAST_HELD_OUT_S)
    held_out = {name: clips.pop(name) for name in long[::2]}
    return dict(clips), held_out


def speech_in(path: Path) -> Floats:
    """Return the clip at unit level, without its long pauses."""
    samples = np.concatenate(list(open_audio(path).blocks()))[:, 0]
    ticks = samples[: len(samples) // _TICK * _TICK].reshape(-1, _TICK)
    is_loud = (powers := ticks.var(axis=1)) >= 0.003 * np.quantile(powers, 0.95)
    kept = ticks[np.convolve(is_loud, np.ones(9))[4:-4] > 0].ravel()
    return kept / (kept.std() + 1e-9)


def as_recorded(samples: Floats, random: np.random.Generator, strength: float) -> Floats:
    changed = degrade(samples, np.zeros(1, np.float32), random, strength)
    return 0.05 * changed / changed.std()


def conversation(
    voices: dict[str, Clips], shares: Sequence[float], seed: str
) -> tuple[Floats, list[Turn]]:
    """All the voices go through one room and one microphone."""
    random = np.random.default_rng(zlib.crc32(seed.encode()))
    names = random.choice(sorted(voices), len(shares), replace=False)
    length_s = min(
        _LONGEST_S,
        *(0.6 * sum(s for _, s in voices[n]) / k for n, k in zip(names, shares, strict=True)),
    )
    pieces = []
    for name, share in zip(names, shares, strict=True):
        left, clips = share * length_s * SAMPLE_RATE, list(voices[name])
        while left > 0 and clips:
            said = speech_in(clips.pop(random.integers(len(clips)))[0])
            said = said[: round(SAMPLE_RATE * random.uniform(1, 4 if share < 0.1 else 10))]
            pieces.append((str(name), said))
            left -= len(said)
    parts, turns, time_s = [], [], 0.0
    for name, said in (pieces[n] for n in random.permutation(len(pieces))):
        turns.append(Turn(1, time_s, time_s + len(said) / SAMPLE_RATE, name, RTTM))
        parts += [said, random.normal(0, 0.003, random.integers(SAMPLE_RATE // 2))]
        time_s += (len(said) + len(parts[-1])) / SAMPLE_RATE
    return as_recorded(np.concatenate(parts, dtype=np.float32), random, 0.8), turns


def made_conversations(speech: Path, folder: Path) -> Path:
    """Return a folder with ``audio`` and ``turns.rttm``, which is made once."""
    if not (folder / "turns.rttm").exists():
        (folder / "audio").mkdir(parents=True, exist_ok=True)
        voices, turns = training_speakers(speech)[1], {}
        for name in (f"{kind}-{n:02}" for kind in SHARES for n in range(_EACH)):
            samples, turns[name] = conversation(voices, SHARES[name.split("-")[0]], name)
            soundfile.write(folder / "audio" / f"{name}.flac", samples.clip(-1, 1), SAMPLE_RATE)
        (folder / "turns.rttm").write_text(rttm_text(turns), encoding="utf-8")
    return folder
