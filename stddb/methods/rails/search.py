"""The steps of RAILS after the beams: find lines, then grow the best into matches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stddb.methods.rails.lines import filtered_lines, hough_peaks
from stddb.methods.rails.segmental import grow
from stddb.methods.rails.signatures import most_differing_bits
from stddb.runtime.arrays import Floats, Ints

# Table 1 of the paper, in seconds so that they suit any frame step.
_PROBE_S = 0.2
_FILTER_S = 0.5
_SMOOTHING_S = 0.03
_DEVIATION = 0.5
_FILTER_SHARE = 0.6  # of a query too short for the paper's filter


@dataclass(frozen=True)
class RailsSettings:
    frame_s: float
    min_similarity: float  # delta
    min_density: float  # mu

    @property
    def most_bits(self) -> int:
        return most_differing_bits(self.min_similarity)

    def in_frames(self, seconds: float) -> int:
        return max(1, round(seconds / self.frame_s))


class Peaks(NamedTuple):
    anchors: Ints  # (n, 2): a query frame and a corpus frame
    heights: Floats


def find_peaks(signatures: Ints, query: Ints, cells: Ints, settings: RailsSettings) -> Peaks:
    """Find peaks from the cells that ``beam`` gives."""
    lines = filtered_lines(
        signatures,
        query,
        cells,
        most_bits=settings.most_bits,
        probe=settings.in_frames(_PROBE_S),
        filter_length=min(settings.in_frames(_FILTER_S), max(1, round(_FILTER_SHARE * len(query)))),
        density=settings.min_density,
    )
    peaks, heights = hough_peaks(lines.diagonals, lines.votes, _SMOOTHING_S / settings.frame_s)
    return Peaks(np.stack([lines.middles, lines.middles + lines.diagonals], axis=1)[peaks], heights)


def matches(
    signatures: Ints, query: Ints, anchors: Ints, bounds: Ints
) -> tuple[Ints, Ints, Floats]:
    """Return first frames, last frames and approximate similarity; each match keeps within its
    bounds.
    """
    return grow(signatures, query, anchors, bounds, max(1, round(_DEVIATION * len(query))))
