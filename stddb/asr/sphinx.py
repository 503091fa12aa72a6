"""English words and lattices from pocketsphinx. It holds the GIL, so it runs in other processes."""

import signal
import tempfile
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from stddb.asr.protocol import Clip, Recognition
from stddb.audio.clock import to_seconds
from stddb.formats.lattices.slf import parse_slf
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.timed_words import Word
from stddb.runtime.arrays import Floats
from stddb.runtime.parallel import process_cores

# Twice as fast as pocketsphinx's defaults, for under two points of word error.
SETTINGS = {"maxhmmpf": 3000, "fwdflat": False}
_FAINTEST_ARC = 1e-4
_IDLE_S = 3  # after which a worker ends

_decoding = threading.Lock()


class Sphinx:
    max_seconds = 29.5
    only_language = ENGLISH
    tells_language = False
    hears_pauses = False

    def __init__(self, model: str, device: str) -> None:
        """Ignore both: pocketsphinx brings its one model, and runs on the processor."""

    def load(self) -> None:
        """Do nothing: each worker opens its own decoder."""

    def knows(self, language: str) -> bool:
        return language == ENGLISH

    def transcribe(self, clips: Sequence[Clip]) -> list[Recognition]:
        sounds = [clip.samples for clip in clips]
        if process_cores() == 1:
            return list(map(recognise, sounds))
        from loky import get_reusable_executor

        workers = get_reusable_executor(process_cores(), timeout=_IDLE_S, initializer=_leave_ctrl_c)
        return list(workers.map(recognise, sounds))

    def language_posteriors(self, clips: Sequence[Clip]) -> list[Mapping[str, float]]:
        return [{ENGLISH: 1.0} for _ in clips]


def recognise(samples: Floats) -> Recognition:
    with _decoding:
        words, written = _decoded(_decoder(), samples)
    if not written:
        return Recognition(words, ENGLISH)
    ((_, lattice),) = parse_slf("pocketsphinx", written)
    return Recognition(words, ENGLISH, lattice=lattice.merged_by_time().pruned(_FAINTEST_ARC))


def _leave_ctrl_c() -> None:
    """Leave it to the parent, which then ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _decoded(decoder: Any, samples: Floats) -> tuple[list[Word], str]:
    """Return the best words, and the lattice as SLF text."""
    pcm = (samples * (30_000 / (np.abs(samples).max() + 1e-9))).astype(np.int16)
    decoder.reinit_feat()  # forget the last clip's noise, so that order cannot matter
    decoder.start_utt()
    decoder.process_raw(pcm.tobytes(), full_utt=True)
    decoder.end_utt()
    words = [
        Word(
            1,
            to_seconds(entry.start_frame),
            to_seconds(entry.end_frame + 1),
            entry.word.partition("(")[0],
            min(entry.prob, 1.0),
        )
        for entry in decoder.seg() or ()
        if entry.word[0] not in "<[("  # silences and noises
    ]
    lattice = decoder.get_lattice()
    if lattice is None:
        return words, ""
    with tempfile.TemporaryDirectory() as folder:  # it can only be had through a file
        path = Path(folder, "lattice")
        lattice.write_htk(str(path))
        return words, path.read_text(encoding="utf-8")


def can_write(word: str) -> bool:
    """Return whether its language model has the word."""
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
