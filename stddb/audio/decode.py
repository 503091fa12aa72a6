"""Stream any sound or video file as blocks of 16 kHz samples.

libsndfile reads the formats that it is exact and quick at; FFmpeg reads the rest. The kind is
told by content, never by extension.
"""

import gc
import mmap
import os
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import soundfile
import soxr

from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.riff import runs_past_its_header
from stddb.errors import StddbError, first_line
from stddb.runtime.arrays import Floats
from stddb.runtime.progress import log

if TYPE_CHECKING:
    from av import AudioFifo, AudioFrame, AudioLayout, AudioStream
    from av.container import InputContainer

LOWEST_RATE = 8_000
_BLOCK_SAMPLES = 1 << 18
_SMALLEST_GAP_S = 0.04  # timestamps jitter by less than this; more is a hole in the recording
_LONGEST_GAP_S = 600.0  # and more than this is a clock that was reset
_LOUDEST_SAMPLE = 2.0**31  # some programs write float files on the integer scale
_FULL_SCALES = {"flt": 1, "fltp": 1, "s16": 2**15, "s16p": 2**15, "s32": 2**31, "s32p": 2**31}
_AMR_FRAME_S = 0.02
_MOST_PLANES = 7  # that PyAV reads safely


@dataclass(frozen=True)
class AudioFile:
    """A file whose header has been read. ``expected_s`` is its claim, good for progress only."""

    path: Path
    sample_rate: int
    channels: int
    expected_s: float
    needs_ffmpeg: bool
    outruns_header: bool = False

    def blocks(self) -> Generator[Floats, None, None]:
        """Yield the whole sound as float32 blocks of shape (samples, channels), at 16 kHz."""
        resampler = soxr.ResampleStream(self.sample_rate, SAMPLE_RATE, self.channels)
        for block in self.native_blocks():
            yield block if self.sample_rate == SAMPLE_RATE else resampler.resample_chunk(block)
        if self.sample_rate != SAMPLE_RATE:
            yield resampler.resample_chunk(np.zeros((0, self.channels), np.float32), last=True)

    def native_blocks(self) -> Generator[Floats, None, None]:
        """Yield the whole sound as ``blocks`` does, at the file's own rate."""
        for block in _ffmpeg_blocks(self) if self.needs_ffmpeg else _libsndfile_blocks(self):
            block[~(np.abs(block) <= _LOUDEST_SAMPLE)] = 0  # NaN too, or it would spread
            yield block


def open_audio(path: Path) -> AudioFile:
    """Read a file's header, or say why it is no usable sound."""
    try:
        with path.open("rb") as file:
            head = file.read(12)
            outruns = head[:4] + head[8:] == b"RIFFWAVE" and runs_past_its_header(file)
            outruns = outruns or (head[:4] == b"OggS" and _is_chained(file))
    except OSError as error:
        raise StddbError(f"{path}: {first_line(error)}") from error
    if not head:
        raise StddbError(f"{path}: the file is empty")
    audio = _libsndfile_header(path, head) or _ffmpeg_header(path)
    if outruns:
        audio = replace(audio, needs_ffmpeg=True, outruns_header=True)
    if audio.sample_rate < LOWEST_RATE:
        raise StddbError(
            f"{path}: its sample rate of {audio.sample_rate} Hz is too low for speech; "
            f"{LOWEST_RATE} Hz is the least"
        )
    return audio


def _is_chained(file: BinaryIO) -> bool:
    """Return whether another Ogg stream follows the first, at whose end libsndfile would stop."""
    with (
        suppress(OSError, ValueError),
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        return data.find(b"OggS\0\2" + bytes(8), 1) > 0
    return False


def open_sound_file(path: Path) -> soundfile.SoundFile:
    """Open it by name, since on Windows libsndfile may not share our file descriptors."""
    return soundfile.SoundFile(str(path.absolute()) if os.name == "nt" else bytes(path.absolute()))


def _libsndfile_header(path: Path, head: bytes) -> AudioFile | None:
    # Not MP3: libsndfile stops at a length that it has only guessed.
    if not head.startswith((b"RIFF", b"RF64", b"FORM", b"fLaC", b"OggS", b"NIST")):
        return None
    try:
        with open_sound_file(path) as sound:
            if not 0 < sound.frames < 2**48 or sound.subtype.startswith("MPEG"):
                return None  # written to a pipe or never closed: FFmpeg reads to the end
            seconds = sound.frames / sound.samplerate
            return AudioFile(path, sound.samplerate, sound.channels, seconds, needs_ffmpeg=False)
    except (soundfile.SoundFileError, TypeError):  # it takes any file named .raw to have no header
        return None


def _libsndfile_blocks(audio: AudioFile) -> Iterator[Floats]:
    """Yield the sound by libsndfile.

    It gives up at the first damage, so FFmpeg takes over from there.
    """
    done = 0
    try:
        with open_sound_file(audio.path) as sound:
            while len(block := sound.read(_BLOCK_SAMPLES, "float32", always_2d=True)):
                done += len(block)
                yield block
    except soundfile.SoundFileError:
        log.warning("%s: the sound is damaged or cut short; reading what is whole", audio.path)
        for block in _ffmpeg_blocks(audio):
            yield block[done:]
            done = max(0, done - len(block))


def open_container(path: Path, *, to_the_end: bool = False) -> "InputContainer":
    import av

    # Tags in old files are often not UTF-8. From version 19, PyAV has no such option.
    is_strict = int(av.__version__.partition(".")[0]) < 19
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if is_strict else {}
    try:
        # The prefix and whitelist keep a name with a colon, or a playlist, off the network.
        return av.open(
            f"file:{path.absolute()}",
            options={"protocol_whitelist": "file"} | ({"ignore_length": "1"} if to_the_end else {}),
            **lenient,
        )
    except (av.FFmpegError, OSError) as error:
        raise StddbError(f"{path}: not a readable sound file ({first_line(error)})") from error


def _default_track(container: "InputContainer") -> "AudioStream":
    """Return the track that a player would choose."""
    from av.stream import Disposition

    return max(
        container.streams.audio, key=lambda stream: bool(stream.disposition & Disposition.default)
    )


def _ffmpeg_header(path: Path) -> AudioFile:
    with open_container(path) as container:
        if not container.streams.audio:
            raise StddbError(f"{path}: the file has no sound track")
        codec = _default_track(container).codec_context
        if codec is None or not codec.sample_rate or not codec.channels:
            raise StddbError(f"{path}: not a readable sound file (no sound could be decoded)")
        if (count := len(container.streams.audio)) > 1:
            number = list(container.streams.audio).index(_default_track(container)) + 1
            log.warning(
                "%s: of its %d sound tracks only the default, number %d, is read; to search "
                "another, save it as a file of its own", path, count, number,
            )  # fmt: skip
        seconds = max(container.duration or 0, 0) / 1e6
        return AudioFile(path, codec.sample_rate, codec.channels, seconds, needs_ffmpeg=True)


def _ffmpeg_blocks(audio: AudioFile) -> Iterator[Floats]:
    """Yield the sound, with silence where the timestamps skip, so that times match a player's."""
    import av

    with open_container(audio.path, to_the_end=audio.outruns_header) as container:
        queue = _FrameQueue(_default_track(container).codec_context.layout, audio.sample_rate)
        position_s = (container.start_time or 0) / 1e6
        try:
            for frame in _decoded_frames(container):
                gap_s = (frame.time or 0) - position_s
                if gap_s > _SMALLEST_GAP_S:
                    position_s += gap_s
                    if gap_s < _LONGEST_GAP_S:
                        yield from queue.drain()
                        yield np.zeros(
                            (round(gap_s * audio.sample_rate), audio.channels), np.float32
                        )
                position_s += frame.samples / frame.sample_rate
                yield from queue.add(frame)
            yield from queue.drain()
        except (av.FFmpegError, OSError) as error:
            raise StddbError(f"{audio.path}: the sound is damaged ({first_line(error)})") from error


def blocks_from(
    audio: AudioFile, container: "InputContainer", start_s: float, end_s: float
) -> tuple[float, list[Floats]]:
    """Blocks that cover the span, and when they begin. Raises LookupError if it cannot say."""
    import av

    track = _default_track(container)
    origin_s = (container.start_time or 0) / av.time_base
    container.seek(round((origin_s + start_s) / (track.time_base or 1)), stream=track)
    queue = _FrameQueue(track.codec_context.layout, audio.sample_rate)
    first_s = None
    blocks: list[Floats] = []
    for frame in _decoded_frames(container):
        if frame.time is None:
            raise LookupError("a frame has no time")
        first_s = frame.time - origin_s if first_s is None else first_s
        if frame.time - origin_s >= end_s:
            break
        blocks += queue.add(frame)
    return start_s if first_s is None else first_s, [*blocks, *queue.drain()]


def _decoded_frames(container: "InputContainer") -> Iterator["AudioFrame"]:
    import av

    track = _default_track(container)
    for packet in container.demux(track):
        try:
            yield from packet.decode()
        except (av.InvalidDataError, av.error.PatchWelcomeError) as error:
            if track.codec_context.name.startswith("amr"):  # a phone's frame of silence
                rate = track.codec_context.sample_rate
                samples = np.zeros((1, round(_AMR_FRAME_S * rate)), np.float32)
                frame = av.AudioFrame.from_ndarray(samples, "fltp", "mono")
                frame.sample_rate = rate
                frame.pts = packet.pts
                frame.time_base = packet.time_base
                yield frame
            # After a damaged packet or a stray tag, the next timestamp mends the time.
            elif not isinstance(error, av.InvalidDataError):
                raise


class _FrameQueue:
    """Gathers a codec's small frames, since converting them one by one costs more than decoding."""

    def __init__(self, layout: "AudioLayout", rate: int) -> None:
        self._layout = layout
        self._rate = rate
        self._shape: tuple[str, str, int] | None = None
        self._fifo: AudioFifo | None = None

    def add(self, frame: "AudioFrame") -> Iterator[Floats]:
        shape = (frame.format.name, frame.layout.name, frame.sample_rate)
        if self._fifo is None or shape != self._shape or self._fifo.samples >= _BLOCK_SAMPLES:
            import av

            yield from self.drain()
            self._fifo = av.AudioFifo()
            self._shape = shape
        frame.pts = None
        self._fifo.write(frame)

    def drain(self) -> Iterator[Floats]:
        if self._fifo is not None and (whole := self._fifo.read()):
            is_alike = (whole.layout.name, whole.sample_rate) == (self._layout.name, self._rate)
            is_plain = (
                whole.format.name in _FULL_SCALES and whole.layout.nb_channels <= _MOST_PLANES
            )
            yield from map(_samples, [whole] if is_alike and is_plain else self._converted(whole))

    def _converted(self, frame: "AudioFrame") -> list["AudioFrame"]:
        import av

        gc.collect(1)  # each earlier converter holds its sound in a cycle of references
        converter = av.AudioResampler("flt", self._layout, self._rate)
        return [*converter.resample(frame), *converter.resample(None)]


def _samples(frame: "AudioFrame") -> Floats:
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(-1, frame.layout.nb_channels)
    return np.divide(values, _FULL_SCALES[frame.format.name], dtype=np.float32, order="C")
