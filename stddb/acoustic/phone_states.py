"""How a phone network's outputs score a path of phones.

Each phone passes through three states: before its spike, in it, and after it. A state's score
joins the frame head's posterior of the phone with the spike head's of a spike or a blank. A model
with no spike head scores all three alike, which leaves a plain one-state model.
"""

from typing import NamedTuple

import numpy as np

from stddb.features.quantise import restore_probabilities
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.runtime.arrays import Floats, Ints


class Posteriors(NamedTuple):
    """Quantised -log posteriors, (frames, classes). A head that the model lacks has no rows."""

    phones: Ints
    spikes: Ints
    edges: Ints

    def edge_posteriors(self, edge: int, frames: Ints) -> Floats:
        """Return the chance that each frame's phone OPENS a word, or CLOSES one.

        It is 1 if the model cannot say.
        """
        if len(self.edges) == 0:
            return np.ones(len(frames))
        rows = self.edges.take(frames, axis=0, mode="clip")
        return restore_probabilities(rows[:, [edge, OPENS + CLOSES]]).sum(axis=1)
