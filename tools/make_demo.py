"""Synthesise the demo's recordings from its sentences. Needs Debian's ``flite``.

python tools/make_demo.py
"""

import csv
import subprocess
import tempfile
from pathlib import Path

import soundfile

DEMO = Path(__file__).parent.parent / "stddb" / "demo"


def say(text: str, voice: str, path: Path, subtype: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        wave = Path(folder, "speech.wav")
        subprocess.run(["flite", "-voice", voice, "-t", text, "-o", wave], check=True)
        samples, rate = soundfile.read(wave)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, subtype)


def main() -> None:
    with (DEMO / "recordings.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            say(row["text"], row["voice"], DEMO / "audio" / f"{row['recording_id']}.ogg", "VORBIS")
    say("harvest", "rms", DEMO / "example.flac", "PCM_16")


if __name__ == "__main__":
    main()
