"""What a shard is made of."""

from dataclasses import dataclass
from enum import StrEnum

from stddb.runtime.arrays import Array

AUDIO = "audio"  # the source of frames
NETWORK = "network"  # the source of phones that were heard, and not spelt out from words


class Layer(StrEnum):
    SOUND = "sound"  # frames
    PHONES = "phones"  # the network's phone transcript
    WORDS = "words"  # word transcripts, spelt out as phones
    PHONE_LATTICES = "phone_lattices"
    WORD_LATTICES = "word_lattices"  # a transcript is a lattice with one path


@dataclass(frozen=True)
class Piece:
    """Part of one channel of one recording: arrays that all have a row per frame, phone or arc."""

    layer: Layer
    recording_id: str
    channel: int
    source: str
    start_ms: int
    rows: dict[str, Array]

    def __len__(self) -> int:
        return len(next(iter(self.rows.values())))
