"""What the posteriorgram says of a typed query's candidates."""

import numpy as np

from stddb.arrays import Floats, Ints
from stddb.features.quantise import STEPS_PER_NAT
from stddb.layers.corpus import Corpus
from stddb.phonetics.speller import CLOSES, OPENS, Variant
from stddb.recognizers.spotting import HeadWeights, spot
from stddb.scoring.hits import Hits
from stddb.search.access.frames import Excerpts, front_end_of

_MARGIN_MS = 180
_GAIN_PER_PHONE = 0.9  # nats, so that pronunciations of different lengths can be compared
_BACKGROUND = slice(40, 60)  # ranks
_MOST_NATS = 80.0
_VIEWS = {
    "frame_cost": HeadWeights(16, 0, 0, 60),
    "spike_cost": HeadWeights(0, 16, 0, 60),
    "forgiving_cost": HeadWeights(most_nats=4),
}


def spotted(corpus: Corpus, variants: list[Variant], candidates: Hits) -> tuple[Hits, Ints]:
    """Each candidate, scored and timed afresh by Viterbi search; and its best pronunciation."""
    excerpts = Excerpts(corpus, candidates, _MARGIN_MS)
    posteriors = excerpts.posteriors()
    spots = [spot(posteriors, *variant[:2], excerpts.windows) for variant in variants]
    costs, firsts, lasts = map(np.array, zip(*spots, strict=True))
    scores = _gains(variants)[:, None] - costs
    best = scores.argmax(axis=0), np.arange(candidates.size)
    return excerpts.hits(firsts[best], lasts[best], scores[best]), best[0]


def posterior_features(
    corpus: Corpus, variants: list[Variant], hits: Hits, chosen: Ints
) -> dict[str, Floats]:
    """For hits as ``spotted`` gave them."""
    excerpts, bigram = Excerpts(corpus, hits, 0), front_end_of(corpus).bigram
    posteriors, (firsts, ends) = excerpts.posteriors(), excerpts.windows.T
    costs = (_gains(variants)[chosen] - hits.scores).clip(0, _MOST_NATS)
    phones, rarity, bigram_cost, knows_edges = np.array(
        [
            (
                len(v.phones),
                v.cost,
                bigram[np.append(0, v.phones[:-1]), v.phones].sum(),
                len(v.edges) > 0,
            )
            for v in variants
        ]
    )[chosen].T
    frame_costs = np.append(0, np.cumsum(posteriors.phones.min(axis=1) / STEPS_PER_NAT))
    background = np.sort(costs)[_BACKGROUND]
    features = {
        "cost": costs,
        "root_cost": np.sqrt(costs),
        "phones": np.minimum(phones, 16),
        "shortness": 1 / phones,
        "variant_cost": rarity,
        "surprise": np.minimum(bigram_cost, 50),
        "slowness": np.log((ends - firsts) / phones).clip(max=1.5),
        "doubt": frame_costs[ends] - frame_costs[firsts],
        # What chance alone achieves, for this term in a corpus of this size.
        "background": np.full(
            hits.size, min(40, background.mean() if len(background) else costs.max(initial=0))
        ),
        "opens": knows_edges * np.log(posteriors.edge_posteriors(OPENS, firsts) + 0.01),
        "closes": knows_edges * np.log(posteriors.edge_posteriors(CLOSES, ends - 1) + 0.01),
    }
    for name, weights in _VIEWS.items() if len(posteriors.spikes) else ():
        features[name] = np.zeros(hits.size)
        for n in np.unique(chosen):
            own = excerpts.windows[chosen == n]
            features[name][chosen == n] = spot(
                posteriors, variants[n].phones, variants[n].edges, own, weights
            ).costs.clip(0, _MOST_NATS)
    return features


def _gains(variants: list[Variant]) -> Floats:
    return np.array([_GAIN_PER_PHONE * len(variant.phones) - variant.cost for variant in variants])
