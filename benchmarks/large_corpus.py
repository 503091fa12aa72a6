"""Make a corpus of any length from some twenty hours of real English speech.

Each recording is ten minutes of utterances, shuffled. Every utterance is resampled by its own
factor, which changes its speed and pitch together, and gets its own gain and noise. So sentences
recur, about five times in 100 hours, but no two stretches are equal.
"""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.signal import lfilter

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.decode import open_audio
from stddb.parallel import parallel_map

SETS = ("english-train", "english-dev", "english-wild-dev")
RECORDINGS_AN_HOUR = 6
_UTTERANCES_A_GROUP = 90  # about ten minutes
_SPEEDS = (0.88, 1.12)
_NOISE_BELOW_DB = (15, 40)


def make_recordings(speech: Path, folder: Path, hours: int) -> list[Path]:
    """The recordings, in an order in which any first few make a smaller corpus."""
    sources = sorted(path for name in SETS for path in (speech / name / "audio").iterdir())
    shuffled = np.random.default_rng(0).permutation(np.array(sources))
    groups = np.array_split(shuffled, len(sources) // _UTTERANCES_A_GROUP)
    paths = [folder / f"{number:05}.wav" for number in range(hours * RECORDINGS_AN_HOUR)]
    folder.mkdir(parents=True, exist_ok=True)

    def write_group(group: int) -> None:
        if missing := [path for path in paths[group :: len(groups)] if not path.exists()]:
            said = [np.concatenate(list(open_audio(p).blocks()))[:, 0] for p in groups[group]]
            for path in missing:
                samples = _recording(said, np.random.default_rng(int(path.stem)))
                soundfile.write(path.with_suffix(".part"), samples, SAMPLE_RATE, format="WAV")
                path.with_suffix(".part").replace(path)

    parallel_map(write_group, range(len(groups)))
    return paths


def _recording(said: list[Floats], random: np.random.Generator) -> Floats:
    length, parts = 3600 * SAMPLE_RATE // RECORDINGS_AN_HOUR, []
    white = random.standard_normal(90 * SAMPLE_RATE)  # longer than any utterance
    noise = lfilter([1], [1, -random.uniform(0, 0.95)], white).astype(np.float32)
    noise /= noise.std()
    while sum(map(len, parts)) < length:
        if len(parts) % len(said) == 0:
            order = random.permutation(len(said))
        rate = round(SAMPLE_RATE * random.uniform(*_SPEEDS))
        voice = soxr.resample(said[order[len(parts) % len(said)]], rate, SAMPLE_RATE, "MQ")
        voice *= random.uniform(0.02, 0.1) / max(voice.std(), 1e-6)
        level = voice.std() * 10 ** (-random.uniform(*_NOISE_BELOW_DB) / 20)
        first = random.integers(len(noise) - len(voice))
        parts.append(voice + level * noise[first : first + len(voice)])
    return np.concatenate(parts)[:length].clip(-1, 1)
