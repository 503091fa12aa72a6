"""The steps of RAILS in order."""

from dataclasses import dataclass

import numpy as np

from stddb.arrays import Floats, Ints
from stddb.methods.rails.beam import neighbours
from stddb.methods.rails.lines import filtered_lines, hough_peaks
from stddb.methods.rails.segmental import grow
from stddb.methods.rails.signatures import SignatureIndex, most_differing_bits

# Table 1 of the paper, in seconds so that they suit any frame step.
_PROBE_S = 0.2
_FILTER_S = 0.5
_SMOOTHING_S = 0.03
_DEVIATION = 0.5
_FILTER_SHARE = 0.6  # of a query too short for the paper's filter


@dataclass(frozen=True)
class RailsSettings:
    frame_s: float
    beam: int  # B
    min_similarity: float  # delta
    min_density: float  # mu
    most_lines: int  # the highest peaks that are grown into matches


def search(
    index: SignatureIndex, query: Ints, stretches: Ints, settings: RailsSettings
) -> tuple[Ints, Ints, Floats]:
    """Matches of the query's signatures: first frames, last frames and approximate similarity.

    ``stretches`` is (n, 2): the sorted ranges of frames in which a match may lie.
    """

    def in_frames(seconds: float) -> int:
        return max(1, round(seconds / settings.frame_s))

    most_bits = most_differing_bits(settings.min_similarity)
    lines = filtered_lines(
        index.signatures,
        query,
        neighbours(index, query, settings.beam, most_bits),
        most_bits=most_bits,
        probe=in_frames(_PROBE_S),
        filter_length=min(in_frames(_FILTER_S), max(1, round(_FILTER_SHARE * len(query)))),
        density=settings.min_density,
    )
    peaks, heights = hough_peaks(lines.diagonals, lines.votes, _SMOOTHING_S / settings.frame_s)
    anchors = np.stack([lines.middles, lines.middles + lines.diagonals], axis=1)[peaks]
    bounds = stretches[(np.searchsorted(stretches[:, 0], anchors[:, 1], "right") - 1).clip(0)]
    inside = np.flatnonzero((bounds[:, 0] <= anchors[:, 1]) & (anchors[:, 1] < bounds[:, 1]))
    best = inside[np.argsort(-heights[inside], kind="stable")[: settings.most_lines]]
    deviation = max(1, round(_DEVIATION * len(query)))
    return grow(index.signatures, query, anchors[best], bounds[best], deviation)
