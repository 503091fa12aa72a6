"""The kinds of frame that DTW can compare, and how far each is trusted."""

from typing import NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.features.quantise import restore_probabilities
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import MFCC, PHONE_POSTERIORS
from stddb.methods.dtw.warping import Metric
from stddb.recognizers.network import EMBEDDING
from stddb.search.sound import GAUSSIAN, frame_kinds

_PROBABILITIES = restore_probabilities(np.arange(256, dtype=np.uint8))


class Subsystem(NamedTuple):
    metric: Metric
    weight: float


# Warp penalties and weights were chosen on the three dev sets together.
SUBSYSTEMS = {
    EMBEDDING: Subsystem(Metric(_PROBABILITIES, False, 0.2), 1.0),
    PHONE_POSTERIORS: Subsystem(Metric(_PROBABILITIES, True, 0.5), 0.3),
    MFCC: Subsystem(Metric(_PROBABILITIES, False, 0.35), 0.2),
    GAUSSIAN: Subsystem(Metric(_PROBABILITIES, True, 2.0), 0.1),
}


def chosen_kinds(corpus: Corpus, features: str | None) -> list[str]:
    """The one that was asked for, or all that the corpus has, the most trusted first."""
    kinds = [kind for kind in SUBSYSTEMS if kind in frame_kinds(corpus)]
    if features is not None and features not in kinds:
        raise StddbError(f"this database has no {features!r} features: use {', '.join(kinds)}")
    return kinds if features is None else [features]
