"""Frames are stored as one byte a dimension: signed values, or negative log probabilities."""

import numpy as np

from stddb.runtime.arrays import Floats, Ints

STEPS_PER_NAT = 16
STEPS_PER_UNIT = 24


def quantise_values(values: Floats) -> Ints:
    """Quantise values of about unit variance."""
    return np.rint(values * STEPS_PER_UNIT).clip(-127, 127).astype(np.int8).view(np.uint8)


def restore_values(codes: Ints) -> Floats:
    return codes.view(np.int8) / np.float32(STEPS_PER_UNIT)


def quantise_logits(logits: Floats) -> Ints:
    costs = logits.max(axis=1, keepdims=True) - logits
    costs += np.log(np.exp(-costs).sum(axis=1, keepdims=True))
    return np.rint(costs * STEPS_PER_NAT).clip(0, 255).astype(np.uint8)


def restore_probabilities(codes: Ints) -> Floats:
    return np.exp(codes / np.float32(-STEPS_PER_NAT))
