"""How a phone network's outputs score a path of phones.

Each phone passes through three states: before its spike, in it, and after it. A state's score
joins the frame head's belief in the phone with the spike head's in a spike or a blank. A model
with no spike head scores all three alike, which leaves a plain one-state model.
"""

from typing import NamedTuple

from stddb.arrays import Ints


class Posteriors(NamedTuple):
    """Quantised -log posteriors, (frames, classes). A head that the model lacks has no rows."""

    phones: Ints
    spikes: Ints
    edges: Ints
