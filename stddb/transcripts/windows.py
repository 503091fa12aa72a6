"""Pack passages into Whisper's windows of 30 s, and have it hear one, here or on a worker."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from stddb.asr import whisper
from stddb.asr.whisper import Whisper, WindowPart, Writing
from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.seeking import SeekableAudio
from stddb.errors import StddbError, explain, first_line
from stddb.features.whisper_mel import LEVEL
from stddb.models import whisper_models
from stddb.runtime.arrays import Floats
from stddb.transcripts.passages import Passage

GAP_S = 0.4  # of silence between passages that do not follow each other
FULL_S, _FULL_ENOUGH_S = 29.5, 20.0
_loading = threading.Lock()


class WhisperChoice(NamedTuple):
    model: str = whisper_models.DEFAULT
    device: str = "cpu"

    def load(self) -> Whisper:
        with _loading:
            return whisper.loaded(whisper_models.folder_of(self.model), self.device)

    def knows(self, language: str) -> bool:
        """Only Cantonese depends on which multilingual model it is, so only that loads one."""
        code = whisper.code_of(language)
        return code is not None and (code != "yue" or self.load().knows(code))


class Stretch(NamedTuple):
    """Passages that follow each other, and are decoded together."""

    path: Path
    channel: int
    start_s: float
    end_s: float
    language: str | None  # by Whisper's own code
    is_timed: bool


class Window(NamedTuple):
    stretches: list[Stretch]
    least_sure: float  # of a language that Whisper must tell for itself
    is_one_text: bool = False  # running speech reads better as a whole, with its pauses shortened


def write(choice: WhisperChoice, window: Window) -> list[Writing | StddbError]:
    """Return the words of each stretch, or why it could not be heard; or those of the whole."""
    model, sounds, parts = choice.load(), list(map(_read, window.stretches)), []
    start_s, samples = 0.0, [np.zeros(0, np.float32)]
    for stretch, sound in zip(window.stretches, sounds, strict=True):
        if not isinstance(sound, StddbError):
            end_s = start_s + len(sound) / SAMPLE_RATE
            parts.append(WindowPart(start_s, end_s, stretch.language, stretch.is_timed))
            samples += [sound, np.zeros(round(GAP_S * SAMPLE_RATE), np.float32)]
            start_s = end_s + GAP_S
    if window.is_one_text:
        parts = [first._replace(end_s=parts[-1].end_s) for first in parts[:1]]
        sounds = [next((sound for sound in sounds if isinstance(sound, StddbError)), sounds[0])]
    try:
        written = iter(model.write(np.concatenate(samples), parts, window.least_sure))
    except RuntimeError as error:
        cause = f"Whisper failed ({first_line(error)})"
        return [StddbError(f"{s.path}: {cause}") for s in window.stretches[: len(sounds)]]
    return [sound if isinstance(sound, StddbError) else next(written) for sound in sounds]


def packed(passages: Iterable[Passage]) -> Iterator[list[Passage]]:
    """Fill windows in order."""
    window: list[Passage] = []
    for passage in passages:
        window.append(passage)
        while (starts_s := offsets_s(window))[-1] + passage.seconds > FULL_S:
            # Whisper would finish a sentence that is cut short in its own way.
            late = [n for n in range(1, len(window)) if starts_s[n] > _FULL_ENOUGH_S]
            cut = max(reversed(late), key=lambda n: window[n].pause, default=len(window) - 1)
            yield window[:cut]
            del window[:cut]
    if window:
        yield window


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
    is_alike = all(
        getattr(earlier, n) == getattr(later, n) for n in ("checksum", "channel", "language")
    )
    is_near = is_alike and 0 <= later.start_ms - earlier.end_ms <= 1000 * GAP_S
    closed_ms = (500 * (start_s + end_s) for start_s, end_s in earlier.file.closed)
    return is_near and not any(earlier.end_ms <= ms <= later.start_ms for ms in closed_ms)


def runs(passages: Sequence[Passage]) -> list[list[Passage]]:
    """Return the passages of each stretch of a window."""
    found: list[list[Passage]] = []
    for n, passage in enumerate(passages):
        if not (n and follows(passages[n - 1], passage)):
            found.append([])
        found[-1].append(passage)
    return found


def _read(stretch: Stretch) -> Floats | StddbError:
    """Return it at the one level that all stretches are given."""
    try:
        file = opened(stretch.path, stretch.path.stat().st_mtime_ns)
        samples = file.read(stretch.start_s, stretch.end_s)
    except (StddbError, OSError) as error:
        return StddbError(explain(error))
    samples = np.ascontiguousarray(samples[:, min(stretch.channel, file.audio.channels) - 1])
    samples = soxr.resample(samples, file.audio.sample_rate, SAMPLE_RATE)
    size = round((stretch.end_s - stretch.start_s) * SAMPLE_RATE)
    samples = np.pad(samples[:size], (0, max(0, size - len(samples))))
    return (samples - samples.mean()) * np.float32(LEVEL / (samples.std() + 1e-9))


@lru_cache(maxsize=4)
def opened(path: Path, modified_ns: int) -> SeekableAudio:
    """A long MP3 must be scanned before its first seek, so the latest files stay open."""
    return SeekableAudio(path)
