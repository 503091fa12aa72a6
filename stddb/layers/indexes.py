"""Build the arrays of a shard: its pieces end to end, and the index over them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from stddb.acoustic.network import EMBEDDING
from stddb.layers.frame_codes import packed, stored_names
from stddb.layers.front_end import MFCC, Frames
from stddb.layers.phone_text import EDGES, ENDS, SPELLINGS, STARTS, TEXT, UNCERTAINTIES
from stddb.layers.shard_rows import Layer, Piece
from stddb.methods.lattice.alignment import Regrets
from stddb.methods.lattice.arcs import Arcs
from stddb.methods.lattice.expected_counts import InvertedIndex
from stddb.methods.lattice.slots import Slots
from stddb.methods.rails.signatures import SignatureIndex, draw_hyperplanes, draw_permutations, sign
from stddb.methods.suffix.index import SuffixIndex
from stddb.runtime.arrays import Array, Floats, Ints

SIGNATURES = "signatures"
SUFFIXES = "suffixes"
BUCKETS = "buckets"
ORDERS = "signature_orders"  # one row per permutation
PERMUTATIONS = "signature_permutations"  # by which a shard of format 2 derives its orders
INDEX_ARRAYS = (
    *(SIGNATURES, ORDERS, PERMUTATIONS, SUFFIXES, BUCKETS),
    *InvertedIndex._fields,
    *Slots._fields,
)
DEFAULT_PERMUTATIONS = 8


@dataclass(frozen=True)
class Hashing:
    """The random choices behind a database's signatures."""

    kind: str  # which frames are hashed
    hyperplanes: Floats
    permutations: Ints

    @classmethod
    def draw(cls, kind: str, width: int, permutations: int) -> "Hashing":
        random = np.random.default_rng(0)
        return cls(kind, draw_hyperplanes(width, random), draw_permutations(permutations, random))

    @classmethod
    def suiting(cls, frames: Frames) -> "Hashing":
        kind = EMBEDDING if EMBEDDING in frames else MFCC
        return cls.draw(kind, frames[kind].shape[1], DEFAULT_PERMUTATIONS)

    def with_permutations(self, count: int) -> "Hashing":
        return self.draw(self.kind, len(self.hyperplanes), count)

    def signatures(self, frames: Frames) -> Ints:
        return sign(frames[self.kind].view(np.int8), self.hyperplanes)


def array_names(
    layer: Layer, frame_kinds: Sequence[str], present: Collection[str]
) -> tuple[Sequence[str], Sequence[str]]:
    """Return the arrays that a shard should have: those with a row per entry, and the others.

    Those that are ``present`` tell which format it has.
    """
    frames = [stored_names(kind, present) for kind in frame_kinds]
    others = [SIGNATURES, ORDERS, *({PERMUTATIONS} & {*present})]
    return {
        Layer.SOUND: (
            [names[0] for names in frames],
            [*others, *(n for names in frames for n in names[1:])],
        ),
        Layer.PHONES: ((TEXT, STARTS, ENDS), (SUFFIXES, BUCKETS)),
        Layer.WORDS: ((TEXT, STARTS, ENDS, EDGES, SPELLINGS, UNCERTAINTIES), (SUFFIXES, BUCKETS)),
        Layer.PHONE_LATTICES: ((*Arcs._fields, *Regrets._fields), Slots._fields),
        Layer.WORD_LATTICES: (Arcs._fields, InvertedIndex._fields),
    }[layer]


def shard_arrays(pieces: list[Piece], hashing: Hashing | None, alphabet: int) -> dict[str, Array]:
    rows = {name: np.concatenate([piece.rows[name] for piece in pieces]) for name in pieces[0].rows}
    if pieces[0].layer == Layer.PHONE_LATTICES:
        rows["jumps"] = rows["jumps"].astype(np.min_scalar_type(rows["jumps"].max()))
        arcs = Arcs._make(rows[name] for name in Arcs._fields)
        return (
            rows
            | Slots.build(arcs, Regrets._make(rows[n] for n in Regrets._fields), alphabet)._asdict()
        )
    if pieces[0].layer == Layer.WORD_LATTICES:
        return rows | InvertedIndex.build(Arcs(**rows))._asdict()
    if pieces[0].layer != Layer.SOUND:
        text_index = SuffixIndex.build(rows[TEXT], alphabet)
        return rows | {SUFFIXES: text_index.suffixes, BUCKETS: text_index.buckets}
    if hashing is None:
        raise ValueError("sound cannot be indexed before its hashing is chosen")
    index = SignatureIndex.build(hashing.signatures(rows), hashing.permutations)
    return packed(rows) | dict(zip((SIGNATURES, PERMUTATIONS, ORDERS), index, strict=True))


def derived_orders(array: Callable[[str], Array]) -> Ints:
    """Return the sorted tables.

    They are as large as the embedding and quick to sort, so only the cache keeps them.
    """
    return SignatureIndex.build(array(SIGNATURES), array(PERMUTATIONS)).orders
