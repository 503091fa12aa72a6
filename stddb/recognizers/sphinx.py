"""English words from pocketsphinx. It holds the GIL, so callers run it in worker processes."""

import signal
from functools import cache
from typing import Any

import numpy as np

from stddb.arrays import Floats
from stddb.audio.activity import Segment
from stddb.audio.clock import to_seconds
from stddb.recognizers.words import Word

# Twice as fast as pocketsphinx's defaults, for under two points of word error.
SETTINGS = {"maxhmmpf": 3000, "fwdflat": False}


def prepare_worker() -> None:
    """Ctrl-C is for the parent to handle; it then ends its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def transcribe(segment: Segment, samples: Floats) -> list[Word]:
    decoder = _decoder()
    pcm = (samples * (30_000 / (np.abs(samples).max() + 1e-9))).astype(np.int16)
    decoder.reinit_feat()  # forget the last segment's noise, so that order cannot matter
    decoder.start_utt()
    decoder.process_raw(pcm.tobytes(), full_utt=True)
    decoder.end_utt()
    return [
        Word(
            segment.channel,
            to_seconds(segment.start + heard.start_frame),
            to_seconds(segment.start + heard.end_frame + 1),
            heard.word.partition("(")[0],
            min(heard.prob, 1.0),
        )
        for heard in decoder.seg() or ()
        if heard.word[0] not in "<[("  # silences and noises
    ]


@cache
def _decoder() -> Any:
    from pocketsphinx import Decoder

    return Decoder(loglevel="FATAL", **SETTINGS)
