"""Frames as a shard of format 2 holds them: a few bits a dimension.

A packed kind is two arrays. The second holds the frames' width and their codebook, so a shard can
be read whatever the codebooks below become. A shard of format 1 has one plain array instead.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from stddb.acoustic.network import EMBEDDING
from stddb.features.bit_packing import Codebook
from stddb.layers.front_end import LETTER_POSTERIORS, MFCC, POSTERIORS, Frames
from stddb.runtime.arrays import Array, Ints, kernel

_CODES = "_codes"
_CODEBOOK = "_codebook"


def _values(*sizes: int) -> Codebook:
    return Codebook((*(-size for size in reversed(sizes)), *sizes), has_floor=False)


def _costs(count: int, step: int) -> Codebook:
    """Return a codebook of costs.

    The best cost is kept exactly, since how sure the model is counts for much in a score.
    """
    return Codebook(tuple(range(0, count * step, step)), has_floor=True)


# Values are near Lloyd and Max's levels for a Gaussian. The costs' steps were chosen to move the
# logits of Mboshi's hits least: in such a foreign language, even an unlikely phone's cost matters.
CODEBOOKS = {
    EMBEDDING: _values(4, 12, 20, 29, 39, 51, 67, 92),
    MFCC: _values(12, 41),
    POSTERIORS[0]: _costs(16, 9),
    POSTERIORS[1]: _costs(32, 6),
    LETTER_POSTERIORS: _costs(16, 9),
}


class StoredFrames(NamedTuple):
    """One kind of one shard. Without a codebook, the rows are the frames themselves."""

    rows: Ints
    width: int
    codebook: Codebook | None = None

    @classmethod
    def of(cls, kind: str, names: Collection[str], array: Callable[[str], Array]) -> "StoredFrames":
        if kind + _CODES not in names:
            return cls(rows := array(kind), rows.shape[1])
        width, has_floor, *levels = array(kind + _CODEBOOK).tolist()
        return cls(array(kind + _CODES), width, Codebook(tuple(levels), bool(has_floor)))

    def copy(self, moves: Ints, frames: Ints) -> None:
        """Copy rows into ``frames``.

        Each move is a first row here, a first row of ``frames``, and a count.
        """
        if self.codebook is None:
            (rows := self.rows.view()).flags.writeable = False  # so that it compiles once
            _copy_rows(rows, moves, frames)
        else:
            self.codebook.unpack(self.rows, moves, frames)

    def taken(self, bounds: Ints) -> tuple[Ints, Ints]:
        """Return the frames of some ranges of rows, end to end; and the ranges that they have
        there.
        """
        lengths = bounds[:, 1] - bounds[:, 0]
        ends = np.cumsum(lengths)
        frames = np.empty((lengths.sum(), self.width), np.uint8)
        self.copy(np.stack([bounds[:, 0], ends - lengths, lengths], axis=1), frames)
        return frames, np.stack([ends - lengths, ends], axis=1)

    def whole(self) -> Ints:
        return self.taken(np.array([[0, len(self.rows)]]))[0]


def coarsened(frames: Frames) -> Frames:
    """Return frames as a shard will give them back. Doing it twice changes nothing more."""
    return unpacked(packed(frames))


def packed(frames: Frames) -> dict[str, Array]:
    """MFCCs keep all their bits where no embedding does most of the matching."""
    arrays = dict[str, Array]()
    for kind, rows in frames.items():
        if (book := CODEBOOKS.get(kind)) is None or (kind == MFCC and EMBEDDING not in frames):
            arrays[kind] = rows
        else:
            arrays[kind + _CODES] = book.pack(np.ascontiguousarray(rows))
            arrays[kind + _CODEBOOK] = np.array(
                [rows.shape[1], book.has_floor, *book.levels], np.int32
            )
    return arrays


def unpacked(arrays: Mapping[str, Array]) -> Frames:
    return {
        kind: StoredFrames.of(kind, arrays, arrays.__getitem__).whole()
        for kind in dict.fromkeys(map(kind_of, arrays))
    }


def kind_of(name: str) -> str:
    """Return the kind of frame that an array belongs to; or else its own name."""
    return name.removesuffix(_CODES).removesuffix(_CODEBOOK)


def stored_names(kind: str, names: Collection[str]) -> tuple[str, ...]:
    """Return a kind's arrays in a shard that has these: first the one with a row for each frame."""
    return (kind,) if kind in names else (kind + _CODES, kind + _CODEBOOK)


@kernel
def _copy_rows(source: Ints, moves: Ints, target: Ints) -> None:
    for n in range(len(moves)):
        first, place, count = moves[n, 0], moves[n, 1], moves[n, 2]
        rows = source[first : first + count].ravel()
        copy = target[place : place + count].ravel()
        for k in range(len(rows)):
            copy[k] = rows[k]
