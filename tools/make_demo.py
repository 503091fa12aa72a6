"""Synthesise the demo's recordings from its sentences. Needs Debian's ``flite``.

python tools/make_demo.py
"""

import csv
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from stddb.runtime.arrays import Floats

DEMO = Path(__file__).parent.parent / "stddb" / "demo"
RATE = 16_000
INTERVIEW = (  # the two voices take turns
    "Let us begin with your childhood. Did your family always live in Marrowick?",
    "No, we came over the hills when I was six. My father had found work at the mill, "
    "and we took a cottage behind the chapel.",
    "What do you remember best about those first years in the village?",
    "The noise of the wheel, day and night. And the carts that came in from all the farms, "
    "loaded so high that they could hardly pass under the arch.",
    "And when the mill closed, did you ever think of going away?",
    "Many of my friends went to the city. But I had married by then, and Marrowick was my home. "
    "I have never been sorry that I stayed.",
)


def said(text: str, voice: str) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        wave = Path(folder, "speech.wav")
        subprocess.run(["flite", "-voice", voice, "-t", text, "-o", wave], check=True)
        return soundfile.read(wave)[0]


def save(samples: Floats, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, RATE)


def main() -> None:
    with (DEMO / "recordings.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            save(said(row["text"], row["voice"]), DEMO / "audio" / f"{row['recording_id']}.ogg")
    save(said("harvest", "rms"), DEMO / "example.flac")
    turns = [said(text, ("slt", "rms")[n % 2]) for n, text in enumerate(INTERVIEW)]
    save(np.concatenate(turns), DEMO / "interview.ogg")


if __name__ == "__main__":
    main()
