"""A whole recording that can be shared: its closed spans are silent, and it has no tags."""

from collections.abc import Callable, Sequence
from pathlib import Path

import soundfile

from stddb.audio.clock import Interval
from stddb.audio.closed_spans import silence
from stddb.audio.decode import AudioFile, open_audio, open_sound_file
from stddb.errors import StddbError, first_line
from stddb.runtime.atomic_write import replacing

SOUND_FORMATS = "flac", "wav"
_MOST_WAV_BYTES = 4_000_000_000


def write_open_sound(
    source: Path, closed: Sequence[Interval], out: Path, advance: Callable[[float], None]
) -> None:
    """Write it at its own rate and with its own channels. ``advance`` is told the seconds done."""
    audio = open_audio(source)
    rate = audio.sample_rate
    depth = 24 if _is_fine(audio) else 16
    kind = out.suffix.removeprefix(".").upper()
    if kind == "WAV" and audio.expected_s * rate * audio.channels * depth / 8 > _MOST_WAV_BYTES:
        kind = "RF64"
    done = 0
    try:
        with (
            replacing(out) as file,
            soundfile.SoundFile(
                file, "w", rate, audio.channels, f"PCM_{depth}", None, kind
            ) as copy,
        ):
            for block in audio.native_blocks():
                # As whole numbers, or libsndfile would scale them a little differently.
                steps = (silence(block, done / rate, rate, closed) * 2 ** (depth - 1)).round()
                steps = steps.clip(-(2 ** (depth - 1)), 2 ** (depth - 1) - 1)
                copy.write(steps.astype("int32") << (32 - depth))
                done += len(block)
                advance(len(block) / rate)
    except soundfile.SoundFileError as error:
        raise StddbError(f"{out}: it cannot be written ({first_line(error)})") from error


def _is_fine(audio: AudioFile) -> bool:
    """Return whether it has more than 16 bits a sample."""
    if audio.needs_ffmpeg:
        return False
    with open_sound_file(audio.path) as sound:
        return sound.subtype in ("PCM_24", "PCM_32", "FLOAT", "DOUBLE")
