"""Cut short stretches out of a file, to be listened to."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import soundfile
import soxr

from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.decode import AudioFile, open_audio, open_sound_file
from stddb.errors import StddbError, first_line
from stddb.runtime.arrays import Floats


def read_excerpts(
    audio: AudioFile, spans_s: Sequence[tuple[float, float]]
) -> Iterator[tuple[int, Floats]]:
    """Yield each span's number and its samples, (samples, channels) at the file's own rate."""
    bounds = np.rint(np.array(spans_s).reshape(-1, 2) * audio.sample_rate).astype(int)
    numbered = sorted(enumerate(bounds.tolist()), key=lambda pair: pair[1])
    cut = _by_decoding if audio.needs_ffmpeg else _by_seeking
    return cut(audio, numbered)


def read_stretch(path: Path, start_s: float, end_s: float, channel: int) -> Floats:
    """Read a stretch at the rate that models hear."""
    ((_, samples),) = read_excerpts(audio := open_audio(path), [(start_s, end_s)])
    mono = np.ascontiguousarray(samples[:, min(channel, audio.channels) - 1])
    return soxr.resample(mono, audio.sample_rate, SAMPLE_RATE)


def _by_seeking(
    audio: AudioFile, numbered: list[tuple[int, list[int]]]
) -> Iterator[tuple[int, Floats]]:
    try:
        with open_sound_file(audio.path) as sound:
            if not sound.seekable():
                yield from _by_decoding(audio, numbered)
                return
            for n, (start, end) in numbered:
                sound.seek(min(start, sound.frames))
                yield (
                    n,
                    np.nan_to_num(
                        sound.read(end - start, "float32", always_2d=True), posinf=0, neginf=0
                    ),
                )
    except (soundfile.SoundFileError, OSError) as error:
        raise StddbError(f"{audio.path}: the sound is damaged ({first_line(error)})") from error


def _by_decoding(
    audio: AudioFile, numbered: list[tuple[int, list[int]]]
) -> Iterator[tuple[int, Floats]]:
    """Decode from the beginning, since a seek in MP3 or AAC can land seconds away."""
    window = np.zeros((0, audio.channels), np.float32)
    first = 0
    with closing(audio.native_blocks()) as blocks:
        for n, (start, end) in numbered:
            while first + len(window) < end and (block := next(blocks, None)) is not None:
                stale = min(start - first, len(window))
                window = np.concatenate([window[stale:], block])
                first = first + stale
            yield n, window[start - first : end - first].copy()
