"""Pack passages into Whisper's windows of 30 s, and have it hear one, here or on a worker."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.seeking import SeekableAudio
from stddb.errors import StddbError, first_line
from stddb.features.whisper_mel import LEVEL
from stddb.listening.passages import Passage
from stddb.pretrained import whisper_models
from stddb.recognizers import whisper
from stddb.recognizers.whisper import Whisper, Writing

GAP_S = 0.4  # of silence between passages that do not follow each other
FULL_S, _FULL_ENOUGH_S = 29.5, 20.0
_loading = threading.Lock()


class WhisperChoice(NamedTuple):
    model: str = whisper_models.DEFAULT
    device: str = "cpu"

    def load(self) -> Whisper:
        with _loading:
            return whisper.loaded(whisper_models.folder_of(self.model), self.device)


class Stretch(NamedTuple):
    path: Path
    channel: int
    start_s: float
    end_s: float


class Window(NamedTuple):
    stretches: list[Stretch]
    language: str | None
    least_sure: float  # of a language that Whisper must tell for itself
    is_timed: bool

    def samples(self) -> Floats:
        silence = np.zeros(round(GAP_S * SAMPLE_RATE), np.float32)
        return np.concatenate([part for s in self.stretches for part in (silence, _read(s))][1:])


def write(choice: WhisperChoice, window: Window) -> Writing | StddbError:
    try:
        model, samples = choice.load(), window.samples()
        return model.write(
            samples, window.language, least_sure=window.least_sure, is_timed=window.is_timed
        )
    except StddbError as error:
        return error
    except (OSError, RuntimeError) as error:
        return StddbError(f"{window.stretches[0].path}: Whisper failed ({first_line(error)})")


def packed(passages: Iterable[Passage]) -> Iterator[list[Passage]]:
    """Fill windows in order. Each holds one language, from databases with the same phones."""
    waiting: dict[object, list[Passage]] = {}
    for passage in passages:
        file = passage.file
        kind = passage.language, file.speller.phones, file.frame_ms, passage.posteriorgram is None
        window = waiting.setdefault(kind, [])
        window.append(passage)
        while (starts_s := offsets_s(window))[-1] + passage.seconds > FULL_S:
            # Whisper would finish a sentence that is cut short in its own way.
            late = [n for n in range(1, len(window)) if starts_s[n] > _FULL_ENOUGH_S]
            cut = max(reversed(late), key=lambda n: window[n].pause, default=len(window) - 1)
            yield window[:cut]
            del window[:cut]
    yield from waiting.values()


def offsets_s(passages: Sequence[Passage]) -> Floats:
    """Return when each begins in the window."""
    steps = [
        (later.start_ms - earlier.start_ms) / 1000
        if follows(earlier, later)
        else earlier.seconds + GAP_S
        for earlier, later in pairwise(passages)
    ]
    return np.cumsum([0.0, *steps])


def follows(earlier: Passage, later: Passage) -> bool:
    """Whether the two are heard with the true sound between them."""
    is_one_track = (earlier.checksum, earlier.channel) == (later.checksum, later.channel)
    return is_one_track and 0 <= later.start_ms - earlier.end_ms <= 1000 * GAP_S


def stretches(passages: Sequence[Passage], path_of: Callable[[Passage], Path]) -> list[Stretch]:
    joined: list[Stretch] = []
    for n, passage in enumerate(passages):
        start_s = (
            joined.pop().start_s
            if n and follows(passages[n - 1], passage)
            else passage.start_ms / 1000
        )
        joined.append(Stretch(path_of(passage), passage.channel, start_s, passage.end_ms / 1000))
    return joined


def _read(stretch: Stretch) -> Floats:
    """At one level, since Whisper would pass over a quiet voice beside a loud one."""
    file = opened(stretch.path, stretch.path.stat().st_mtime_ns)
    channel = min(stretch.channel, file.audio.channels) - 1
    samples = np.ascontiguousarray(file.read(stretch.start_s, stretch.end_s)[:, channel])
    samples = soxr.resample(samples, file.audio.sample_rate, SAMPLE_RATE)
    size = round((stretch.end_s - stretch.start_s) * SAMPLE_RATE)
    samples = np.pad(samples[:size], (0, max(0, size - len(samples))))
    return (samples - samples.mean()) * np.float32(LEVEL / (samples.std() + 1e-9))


@lru_cache(maxsize=4)
def opened(path: Path, modified_ns: int) -> SeekableAudio:
    """A long MP3 must be scanned before its first seek, so the latest files stay open."""
    return SeekableAudio(path)
