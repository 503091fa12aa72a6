"""English words from pocketsphinx. It holds the GIL, so callers run it in worker processes."""

import signal
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from stddb.audio.clock import to_seconds
from stddb.audio.vad import Segment
from stddb.phonetics.timed_words import Word
from stddb.runtime.arrays import Floats

# Twice as fast as pocketsphinx's defaults, for under two points of word error.
SETTINGS = {"maxhmmpf": 3000, "fwdflat": False}

_decoding = threading.Lock()


def prepare_worker() -> None:
    """Ctrl-C is for the parent to handle; it then ends its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def transcribe(segment: Segment, samples: Floats) -> tuple[list[Word], str]:
    """The best words, and the lattice as SLF text with times from the segment's start."""
    with _decoding:
        return _transcribe(_decoder(), segment, samples)


def _transcribe(decoder: Any, segment: Segment, samples: Floats) -> tuple[list[Word], str]:
    pcm = (samples * (30_000 / (np.abs(samples).max() + 1e-9))).astype(np.int16)
    decoder.reinit_feat()  # forget the last segment's noise, so that order cannot matter
    decoder.start_utt()
    decoder.process_raw(pcm.tobytes(), full_utt=True)
    decoder.end_utt()
    words = [
        Word(
            segment.channel,
            to_seconds(segment.start + entry.start_frame),
            to_seconds(segment.start + entry.end_frame + 1),
            entry.word.partition("(")[0],
            min(entry.prob, 1.0),
        )
        for entry in decoder.seg() or ()
        if entry.word[0] not in "<[("  # silences and noises
    ]
    if (lattice := decoder.get_lattice()) is None:
        return words, ""
    with tempfile.TemporaryDirectory() as folder:  # it can only be had through a file
        lattice.write_htk(str(path := Path(folder, "lattice")))
        return words, path.read_text(encoding="utf-8")


def knows(word: str) -> bool:
    """Whether it could ever write the word."""
    model = _language_model()
    return model.prob([word]) > model.prob(["no such word"])


@cache
def _language_model() -> Any:
    from pocketsphinx import Config, LogMath, NGramModel, set_loglevel

    set_loglevel("FATAL")
    config = Config()
    return NGramModel(config, LogMath(), config["lm"])


@cache
def _decoder() -> Any:
    from pocketsphinx import Decoder

    return Decoder(loglevel="FATAL", **SETTINGS)
