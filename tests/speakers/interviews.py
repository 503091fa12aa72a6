"""Conversations of the demo's synthetic voices, whose turns are known from their making."""

from itertools import pairwise

import numpy as np
from conftest import RATE, save, speech

INTERVIEW = ["sea/keeper", "sea/storm", "sea/sand", "sea/ferry", "farm/orchard", "farm/barley"]
SECOND = ["farm/horses", "farm/supper", "farm/market", "town/bridge"]


def times(sentences):
    """When each begins, and when the last ends."""
    return (np.cumsum([0, *(len(speech(name)) for name in sentences)]) / RATE).tolist()


def middles(sentences):
    return [(start + end) / 2 for start, end in pairwise(times(sentences))]


def write_tapes(folder):
    for name, said in (
        ("interview", INTERVIEW),
        ("second", SECOND),
        ("monologue", INTERVIEW[1::2]),
    ):
        save(folder / f"{name}.wav", np.concatenate(list(map(speech, said))))
    return folder
