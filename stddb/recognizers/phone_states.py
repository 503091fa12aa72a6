"""How a phone network's outputs score a path of phones.

Each phone passes through three states: before its spike, in it, and after it. A state's score
joins the frame head's belief in the phone with the spike head's in a spike or a blank. A model
with no spike head scores all three alike, which leaves a plain one-state model.
"""

from typing import NamedTuple

import numpy as np

from stddb.arrays import Floats, Ints, kernel
from stddb.features.quantise import STEPS_PER_NAT

FRAME_WEIGHT = 0.5


class Posteriors(NamedTuple):
    """Quantised -log posteriors, (frames, classes). A head that the model lacks has no rows."""

    phones: Ints
    spikes: Ints
    edges: Ints


@kernel
def state_costs(
    posteriors: Posteriors, t: int, frame_weight: float, blank: Floats, spike: Floats
) -> None:
    """Fill in each phone's cost at frame ``t``, in nats, outside its spike and in it."""
    has_spikes = len(posteriors.spikes) > 0
    scale = np.float32((frame_weight if has_spikes else 1.0) / STEPS_PER_NAT)
    for phone in range(len(blank)):
        blank[phone] = spike[phone] = posteriors.phones[t, phone] * scale
    if has_spikes:
        for phone in range(len(blank)):
            blank[phone] += posteriors.spikes[t, 0] / np.float32(STEPS_PER_NAT)
            spike[phone] += posteriors.spikes[t, phone] / np.float32(STEPS_PER_NAT)
    spike[0] = blank[0]  # silence has no spike
