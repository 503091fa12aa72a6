"""The kinds of frame that DTW can compare."""

import numpy as np

from stddb.acoustic.network import EMBEDDING
from stddb.acoustic.phone_states import Posteriors
from stddb.acoustic.tuning import Tuning
from stddb.errors import StddbError
from stddb.features.quantise import STEPS_PER_NAT, restore_probabilities
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import GAUSSIAN, frame_kinds
from stddb.layers.front_end import MFCC, PHONE_POSTERIORS
from stddb.methods.dtw.warping import Metric

_PROBABILITIES = restore_probabilities(np.arange(256, dtype=np.uint8))
KINDS = EMBEDDING, PHONE_POSTERIORS, MFCC, GAUSSIAN  # the most telling first


def metric_of(corpus: Corpus, kind: str) -> Metric:
    is_posterior = kind in (PHONE_POSTERIORS, GAUSSIAN)
    return Metric(_PROBABILITIES, is_posterior, corpus.settings.tuning.warp_penalties[kind])


def familiarity(tuning: Tuning, posteriors: Posteriors) -> float:
    """Return how sure the network is of the phones in some speech, from 0 to 1."""
    spoken = posteriors.phones[posteriors.phones[:, 0] > STEPS_PER_NAT]
    frame_cost = spoken.min(axis=1).mean() / STEPS_PER_NAT if len(spoken) else np.inf
    costs = tuning.familiar_frame_cost, tuning.foreign_frame_cost
    return float(np.interp(frame_cost, costs, [1, 0]))


def chosen_kinds(corpus: Corpus, features: str | None) -> list[str]:
    """Return the one that was asked for, or all that the corpus has."""
    kinds = [kind for kind in KINDS if kind in frame_kinds(corpus)]
    if features is not None and features not in kinds:
        raise StddbError(f"this database has no {features!r} features: use {', '.join(kinds)}")
    return kinds if features is None else [features]
