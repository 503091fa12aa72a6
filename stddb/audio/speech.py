"""Read the speech of a file in bounded memory: one pass finds it, a second cuts it out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK
from stddb.audio.decode import AudioFile, open_audio
from stddb.audio.vad import Levels, Segment, find_speech, trim_example
from stddb.errors import StddbError
from stddb.runtime.arrays import Floats

LONGEST_EXAMPLE_S = 30.0
_LONGEST_EXAMPLE_FILE_S = 120.0
_MOST_SAMPLES_KEPT = 1 << 23  # up to this, the second pass needs no second decoding


class Cut(NamedTuple):
    segment: Segment
    stretch: Segment
    before: int  # ticks of context that the samples begin with
    after: int
    samples: Floats


@dataclass(frozen=True)
class Survey:
    """Where the speech in a file is."""

    audio: AudioFile
    duration_s: float
    segments: list[Segment]
    kept_blocks: list[Floats] | None
    shared_powers: Floats | None = None  # (ticks, channels), if the channels hear each other

    def cut(self, context: int = 0) -> Iterator[Cut]:
        """Yield each segment's samples, with up to ``context`` ticks of any segment that it
        touches.
        """
        blocks = iter(self.kept_blocks or self.audio.blocks())
        window = np.zeros((0, self.audio.channels), np.float32)
        window_start = 0
        for segment, stretch in zip(self.segments, self.stretches(), strict=True):
            before = min(context, segment.start - stretch.start)
            after = min(context, stretch.end - segment.end)
            start = (segment.start - before) * SAMPLES_PER_TICK
            end = (segment.end + after) * SAMPLES_PER_TICK
            while window_start + len(window) < end:
                block = next(blocks, None)
                if block is None:
                    raise StddbError(f"{self.audio.path}: the file changed while it was read")
                needed_from = (segment.start - context) * SAMPLES_PER_TICK
                stale = min(max(0, needed_from - window_start), len(window))
                window = np.concatenate([window[stale:], block])
                window_start += stale
            samples = window[start - window_start : end - window_start, segment.channel - 1]
            yield Cut(segment, stretch, before, after, samples.copy())

    def stretches(self) -> list[Segment]:
        """Return, for each segment, the unbroken speech that it was cut from."""
        starts: dict[tuple[int, int], int] = {}
        ends: dict[tuple[int, int], int] = {}
        for start, end, channel in self.segments:
            starts[end, channel] = first = starts.get((start, channel), start)
            ends[first, channel] = end
        firsts = [(starts[end, channel], channel) for _, end, channel in self.segments]
        return [Segment(first, ends[first, channel], channel) for first, channel in firsts]


def survey(
    audio: AudioFile, grid: int, on_block: Callable[[float], None] = lambda seconds: None
) -> Survey:
    """Find a file's speech, in whole frames of ``grid`` ticks.

    ``on_block`` is told the length of each block as it is read.
    """
    kept: list[Floats] = []
    length = 0

    def counted_blocks() -> Iterator[Floats]:
        nonlocal length
        for block in audio.blocks():
            length += len(block)
            kept.append(block)
            if length * audio.channels > _MOST_SAMPLES_KEPT:
                kept.clear()
            on_block(len(block) / SAMPLE_RATE)
            yield block

    levels = Levels.of(counted_blocks(), audio.channels)
    if length == 0:
        raise StddbError(f"{audio.path}: the file holds no samples")
    segments, is_shared = find_speech(levels, grid)
    powers = levels.powers if is_shared else None
    return Survey(audio, length / SAMPLE_RATE, segments, kept or None, powers)


def read_example(path: Path) -> Floats:
    """Return the samples of a spoken query: its loudest channel, trimmed of the quiet around it."""
    audio = open_audio(path)
    too_long = StddbError(
        f"{path}: an example may last at most {LONGEST_EXAMPLE_S:g} s; cut it down to the term"
    )
    blocks = [np.zeros((1, audio.channels), np.float32)]
    for block in audio.blocks():
        blocks.append(block)
        if sum(map(len, blocks)) > _LONGEST_EXAMPLE_FILE_S * SAMPLE_RATE:
            raise too_long
    samples = np.concatenate(blocks)
    speech = trim_example(samples[1:, np.argmax(samples.var(axis=0))])
    if len(speech) == 0:
        raise StddbError(
            f"{path}: the example is silent or too short; give a recording of someone saying "
            "the term"
        )
    if len(speech) > LONGEST_EXAMPLE_S * SAMPLE_RATE:
        raise too_long
    return speech
