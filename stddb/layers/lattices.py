"""Lattices of phones and of words, laid out as the rows of a shard."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stddb.layers.front_end import FrontEnd
from stddb.layers.shard_rows import NETWORK, Layer, Piece
from stddb.methods.lattice.alignment import Regrets
from stddb.methods.lattice.arcs import Arcs
from stddb.methods.lattice.graph import Lattice, joined
from stddb.phonetics.normalisation import readings
from stddb.runtime.arrays import concatenated_ranges
from stddb.runtime.parallel import parallel_map


class TrackLattice(NamedTuple):
    """All that one source heard in one channel."""

    recording_id: str
    channel: int
    source: str
    lattice: Lattice

    def piece(self, *, is_normalised: bool = False) -> Piece:
        """Normalised labels are words with spaces between, and are not read again."""
        owner = self.recording_id, self.channel, self.source, 0
        if self.source != NETWORK:
            return Piece(
                Layer.WORD_LATTICES, *owner, Arcs.of(_coded(self.lattice, is_normalised))._asdict()
            )
        rows = Arcs.of(self.lattice)._asdict() | Regrets.of(self.lattice)._asdict()
        return Piece(Layer.PHONE_LATTICES, *owner, rows)


def phone_lattices(
    front_end: FrontEnd, sound: Iterable[Piece], density: float
) -> Iterator[TrackLattice]:
    """Yield lattices from pieces of sound that come track by track, in time order."""
    for track, pieces in groupby(sound, lambda piece: (piece.recording_id, piece.channel)):
        parts = parallel_map(
            lambda piece: front_end.lattice(piece.rows, density).later_by(piece.start_ms), pieces
        )
        yield TrackLattice(*track, NETWORK, joined(parts))


def word_code(word: str) -> int:
    """Odd, so never the 0 of silence."""
    return int.from_bytes(hashlib.blake2b(word.encode(), digest_size=8).digest(), signed=True) | 1


@lru_cache(maxsize=1 << 16)
def _codes(label: str, is_normalised: bool) -> list[int]:
    return list(map(word_code, label.split() if is_normalised else readings(label)[0])) or [0]


def _coded(lattice: Lattice, is_normalised: bool) -> Lattice:
    """Return it with codes for labels.

    A label of several words, like "twenty-one", becomes a chain.
    """
    codes = [_codes(label, is_normalised) for label in lattice.labels]
    counts = np.array(list(map(len, codes)))
    arc = np.repeat(np.arange(len(codes)), counts)
    step = concatenated_ranges(0 * counts, counts)
    added = np.append(0, np.cumsum(counts - 1))  # nodes, before those of each arc
    old = np.arange(len(lattice.times_ms))
    renamed = old + added[np.searchsorted(lattice.sources, old)]
    inner = (lattice.sources + added[:-1])[arc] + step
    sources = np.where(step == 0, renamed[lattice.sources[arc]], inner)
    targets = np.where(step == counts[arc] - 1, renamed[lattice.targets[arc]], inner + 1)
    starts, ends = (lattice.times_ms[nodes[arc]] for nodes in lattice[1:3])
    times_ms = np.full(renamed[-1] + 1, lattice.times_ms[-1])
    times_ms[sources] = starts + (ends - starts) * step // counts[arc]
    order = np.argsort(sources, kind="stable")
    labels = np.array([code for of_arc in codes for code in of_arc], np.int64)
    return Lattice(
        times_ms, sources[order], targets[order], labels[order], lattice.posteriors[arc[order]]
    )
