"""Pack passages into a recogniser's windows, and have it hear one, here or on a worker."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr

from stddb.asr.protocol import Clip, Recognition, RecognizerChoice
from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.seeking import SeekableAudio
from stddb.errors import StddbError, explain, first_line
from stddb.features.quantise import restore_probabilities
from stddb.features.whisper_mel import LEVEL
from stddb.phonetics.languages import ENGLISH
from stddb.runtime.arrays import Floats
from stddb.transcripts.passages import Passage

GAP_S = 0.4  # of silence between passages that do not follow each other
_TICK_MS = 10
_FULL_ENOUGH = 0.68  # of a window, for it to end at its best pause
_MOST_FOREIGN_S = 30.0  # in longer windows, Parakeet's other languages drift towards English


class Stretch(NamedTuple):
    """Passages that follow each other, with the true sound between them."""

    path: Path
    channel: int
    start_s: float
    end_s: float


class ClipPlan(NamedTuple):
    """Stretches that are heard as one clip, with the pauses between them shortened."""

    stretches: list[Stretch]
    language: str | None
    needs_times: bool
    speech: Floats | None


Window = list[ClipPlan]


def transcribe(choice: RecognizerChoice, window: Window) -> list[Recognition | StddbError]:
    """Return the words of each clip, or why it could not be heard."""
    recognizer = choice.load()
    clips = list(map(_clip, window))
    audible = [clip for clip in clips if isinstance(clip, Clip)]
    try:
        written = iter(recognizer.transcribe(audible) if audible else ())
    except RuntimeError as error:
        cause = f"{choice.title} failed ({first_line(error)})"
        return [StddbError(f"{plan.stretches[0].path}: {cause}") for plan in window]
    return [next(written) if isinstance(clip, Clip) else clip for clip in clips]


def language_posteriors(choice: RecognizerChoice, window: Window) -> list[Mapping[str, float]]:
    clips = []
    for clip in map(_clip, window):
        if isinstance(clip, StddbError):
            raise clip
        clips.append(clip)
    return choice.load().language_posteriors(clips)


def packed(passages: Iterable[Passage], most_s: float) -> Iterator[list[Passage]]:
    """Fill windows in order."""
    window: list[Passage] = []
    for passage in passages:
        window.append(passage)
        full_s = most_s if passage.language in (None, ENGLISH) else min(most_s, _MOST_FOREIGN_S)
        while len(window) > 1 and offsets_s(window)[-1] + passage.seconds > full_s:
            # A recogniser would finish a sentence that is cut short in its own way.
            late = np.flatnonzero(offsets_s(window) > _FULL_ENOUGH * full_s).tolist()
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


def speech_of(passages: Sequence[Passage]) -> Floats | None:
    """Return the index's probability of speech, for each tick of their clip."""
    starts = np.rint(offsets_s(passages) * 1000 / _TICK_MS).astype(int)
    speech = np.zeros(starts[-1] + round(passages[-1].seconds * 1000 / _TICK_MS) + 1, np.float32)
    for start, passage in zip(starts, passages, strict=True):
        if passage.posteriorgram is None:
            return None
        own = 1 - restore_probabilities(passage.posteriorgram[:, 0])
        ticks = np.repeat(own, passage.file.frame_ms // _TICK_MS)
        speech[start : start + len(ticks)] = ticks
    return speech


def follows(earlier: Passage, later: Passage) -> bool:
    """Return whether the two are heard with the true sound between them."""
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


def _clip(plan: ClipPlan) -> Clip | StddbError:
    gap = np.zeros(round(GAP_S * SAMPLE_RATE), np.float32)
    try:
        parts = [part for stretch in plan.stretches for part in (_read(stretch), gap)]
    except (StddbError, OSError) as error:
        return StddbError(explain(error))
    return Clip(np.concatenate(parts[:-1]), plan.language, plan.needs_times, plan.speech)


def _read(stretch: Stretch) -> Floats:
    """Return its sound, at the one level that all stretches are given."""
    file = opened(stretch.path, stretch.path.stat().st_mtime_ns)
    samples = file.read(stretch.start_s, stretch.end_s)
    samples = np.ascontiguousarray(samples[:, min(stretch.channel, file.audio.channels) - 1])
    samples = soxr.resample(samples, file.audio.sample_rate, SAMPLE_RATE)
    size = round((stretch.end_s - stretch.start_s) * SAMPLE_RATE)
    samples = np.pad(samples[:size], (0, max(0, size - len(samples))))
    return (samples - samples.mean()) * np.float32(LEVEL / (samples.std() + 1e-9))


@lru_cache(maxsize=4)
def opened(path: Path, modified_ns: int) -> SeekableAudio:
    """Keep the latest files open, since a long MP3 must be scanned before its first seek."""
    return SeekableAudio(path)
