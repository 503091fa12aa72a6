"""One stretch of training speech, and the labels that an alignment gives it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.audio.clock import SAMPLES_PER_TICK
from stddb.features.log_mel import log_mel
from stddb.formats.passages import TrainingText
from stddb.runtime.arrays import Floats, Ints
from stddb.training.alignment import StateChain

UNKNOWN = 255


@dataclass(frozen=True, eq=False)
class Utterance:
    path: Path
    passage: TrainingText
    samples: Floats  # float16, to halve the memory
    words: tuple[tuple[int, ...], ...]  # phone numbers from 1; empty if untranscribed
    letters: tuple[int, ...] = ()  # the romanised text, for the letter head

    @property
    def ticks(self) -> int:
        return len(self.samples) // SAMPLES_PER_TICK

    def spectra(self) -> Floats:
        """Log mel, (ticks, bands)."""
        return log_mel(self.samples.astype(np.float32)).astype(np.float16)

    @property
    def recording_id(self) -> str:
        return self.passage.recording

    @property
    def speaker(self) -> str:
        """Empty if unknown."""
        return self.passage.speaker

    @property
    def phones(self) -> list[int]:
        return [phone for word in self.words for phone in word]


class Labels(NamedTuple):
    """What the network should say at each tick."""

    phones: Ints
    middles: Ints  # each phone once, at its middle: gives the phone sequence of any crop
    edges: Ints  # 1 in a word's first phone, 2 in its last, 3 in both, 0 inside; or UNKNOWN

    @classmethod
    def of(cls, chain: StateChain, path: Ints) -> "Labels":
        phones = chain.phones[path].astype(np.uint8)
        tokens = chain.tokens[path]
        changes = np.flatnonzero(np.diff(tokens, prepend=-2, append=-2))
        at = (changes[:-1] + changes[1:]) // 2
        middles = np.zeros_like(phones)
        middles[at] = phones[at]
        pauses = np.flatnonzero(chain.tokens < 0)
        opens = np.isin(tokens, chain.tokens[pauses[:-1] + 1])
        closes = np.isin(tokens, chain.tokens[pauses[1:] - 1])
        edges = np.where(tokens < 0, UNKNOWN, opens + 2 * closes).astype(np.uint8)
        return cls(phones, middles, edges)

    def without_words(self) -> "Labels":
        return self._replace(edges=np.full_like(self.edges, UNKNOWN))
