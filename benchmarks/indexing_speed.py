"""``stddb add`` of one long file from a cold process, beside faster-whisper small.

Whisper runs on one core, in int8 with beam 1 and word times, on the file's first two minutes;
loading it is not timed.
"""

import tempfile
import time
from pathlib import Path

import soundfile
from faster_whisper import WhisperModel

from benchmarks.common import speech_sets
from benchmarks.long_recordings import join
from benchmarks.processes import STDDB, Cost, cost_of
from stddb.asr.whisper import Whisper
from stddb.models.checkpoints import WHISPER_SMALL


def add(audio: Path, cores: int | None = None) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        return cost_of(
            *STDDB, "add", Path(folder, "a.stddb"), audio, "--words", "none", cores=cores
        )


def whisper_speed(audio: Path) -> float:
    model = WhisperModel(
        str(Whisper.folder_of(WHISPER_SMALL.repository)), "cpu", compute_type="int8", cpu_threads=1
    )
    samples, _ = soundfile.read(audio, 120 * 16_000, dtype="float32")
    start = time.process_time()
    list(model.transcribe(samples, "en", beam_size=1, word_timestamps=True)[0])
    return 120 / (time.process_time() - start)


def main() -> None:
    speech, longer = speech_sets(__doc__, "english-calls-dev", "english-dev")
    join(speech, audio := speech.work / "long.wav")
    add(min((speech.folder / "audio").iterdir()))  # compiles
    seconds, peak_mb, cores = add(audio)
    ours = speech.duration_s() / (seconds * cores)
    print(f"stddb add: {seconds:.1f} s, {ours:.0f} x real time a core, {peak_mb:.0f} MB")
    theirs = whisper_speed(audio)
    print(f"faster-whisper: {theirs:.1f} x real time; stddb is {ours / theirs:.1f} times as fast")
    join(longer, audio)
    one, two = (add(audio, "--words", "none", cores=cores).seconds for cores in (1, 2))
    print(f"2.7 hours: {one:.0f} s on one core, {two:.0f} on two: {one / two:.2f} times")


if __name__ == "__main__":
    main()
