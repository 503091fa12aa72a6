"""The kinds of frame that DTW can compare, and how far each is trusted."""

from typing import NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.features.quantise import STEPS_PER_NAT, restore_probabilities
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import MFCC, PHONE_POSTERIORS
from stddb.methods.dtw.warping import Metric
from stddb.recognizers.network import EMBEDDING
from stddb.recognizers.phone_states import Posteriors
from stddb.search.access.frames import GAUSSIAN, frame_kinds, front_end_of

_PROBABILITIES = restore_probabilities(np.arange(256, dtype=np.uint8))


class Trust(NamedTuple):
    """A weight in speech that the network knows well, and in speech that is foreign to it."""

    familiar: float
    foreign: float

    def at(self, familiarity: float) -> float:
        return familiarity * self.familiar + (1 - familiarity) * self.foreign


class Subsystem(NamedTuple):
    metric: Metric
    trust: Trust


# Warp penalties and weights were chosen on the three dev sets together.
SUBSYSTEMS = {
    EMBEDDING: Subsystem(Metric(_PROBABILITIES, False, 0.2), Trust(1.0, 1.0)),
    PHONE_POSTERIORS: Subsystem(Metric(_PROBABILITIES, True, 0.5), Trust(0.3, 0.02)),
    MFCC: Subsystem(Metric(_PROBABILITIES, False, 0.35), Trust(0.05, 0.6)),
    GAUSSIAN: Subsystem(Metric(_PROBABILITIES, True, 2.0), Trust(0.03, 0.2)),
}
DECODED_PHONES = Trust(0.8, 0.0)
# Heads on Whisper's encoder are surer of everything. Each kind's calibrations assume its weights.
_WORD_EDGES, _WHISPER_WORD_EDGES = Trust(0.3, 0.0), Trust(0.9, 0.0)
# Nats a frame, from familiar to foreign.
_FRAME_COSTS, _WHISPER_FRAME_COSTS = (0.37, 0.6), (0.22, 0.42)


def familiarity(corpus: Corpus, posteriors: Posteriors) -> float:
    """From 0 to 1, by how sure the network is of the phones in some speech."""
    spoken = posteriors.phones[posteriors.phones[:, 0] > STEPS_PER_NAT]
    frame_cost = spoken.min(axis=1).mean() / STEPS_PER_NAT if len(spoken) else np.inf
    costs = _WHISPER_FRAME_COSTS if front_end_of(corpus).has_whisper_encoder else _FRAME_COSTS
    return float(np.interp(frame_cost, costs, [1, 0]))


def trust_in_word_edges(corpus: Corpus) -> Trust:
    return _WHISPER_WORD_EDGES if front_end_of(corpus).has_whisper_encoder else _WORD_EDGES


def chosen_kinds(corpus: Corpus, features: str | None) -> list[str]:
    """The one that was asked for, or all that the corpus has, the most trusted first."""
    kinds = [kind for kind in SUBSYSTEMS if kind in frame_kinds(corpus)]
    if features is not None and features not in kinds:
        raise StddbError(f"this database has no {features!r} features: use {', '.join(kinds)}")
    return kinds if features is None else [features]
