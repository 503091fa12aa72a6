"""Places in the phone lattices that may hold a pronunciation."""

import numpy as np

from stddb.arrays import Ints
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.pieces import Layer
from stddb.methods.lattice import near_matches
from stddb.methods.lattice.alignment import Scoring
from stddb.methods.lattice.sieve import MOST_PHONES, Sieve, sift, sift_around
from stddb.methods.lattice.slots import Slots
from stddb.parallel import parallel_map
from stddb.phonetics.costs import COST_PER_NAT
from stddb.phonetics.speller import Variant
from stddb.scoring.hits import Hits
from stddb.search.text_candidates import MOST_TIED, layer_costs

# Chosen on held-out training speakers.
_EDIT_WEIGHT = 3.0  # the lattice already holds the likely errors, so others cost more
_DUMMY = 1.5
_ENTERING = 6.5

_ARCS_PER_CANDIDATE = 1000  # in a smaller corpus, all is sifted
_MATCHES_PER_CANDIDATE = 4


def scoring_of(corpus: Corpus) -> Scoring:
    substitution, deletion, insertion = (
        costs * _EDIT_WEIGHT / COST_PER_NAT for costs in layer_costs(corpus, Layer.PHONES)
    )
    return Scoring(substitution, deletion, insertion, _DUMMY, _ENTERING)


def sifted(corpus: Corpus, variants: list[Variant], count: int) -> Hits:
    """About ``count`` places, the likeliest first, however the corpus is sharded."""
    scoring, shards = scoring_of(corpus), corpus.shards[Layer.PHONE_LATTICES]
    distinct = {v.phones.tobytes(): v for v in sorted(variants, key=lambda v: -v.cost)}.values()
    is_large = corpus.rows(Layer.PHONE_LATTICES) > _ARCS_PER_CANDIDATE * count
    indexes = [Slots._make(map(shard.array, Slots._fields)) for shard in shards]
    bounds = [own.within(shard.spans.runs) for own, shard in zip(indexes, shards, strict=True)]

    def sift_for(variant: Variant) -> Hits:
        sieve = Sieve.of(variant.phones, scoring)
        if is_large:
            ends = _nearest_matches(indexes, bounds, variant.phones, _MATCHES_PER_CANDIDATE * count)
            found = parallel_map(
                lambda n: sift_around(sieve, indexes[n], ends[n], count), range(len(shards))
            )
        else:
            found = parallel_map(
                lambda n: sift(sieve, indexes[n], bounds[n], count), range(len(shards))
            )
        gain = _DUMMY * min(len(variant.phones), MOST_PHONES) - variant.cost
        least = -np.sort(np.concatenate([[np.inf], *(nats for *_, nats in found)]))[:count][-1]
        return Hits.joined(
            _hits(shard, firsts[-nats >= least], lasts[-nats >= least], gain - nats[-nats >= least])
            for shard, (firsts, lasts, nats) in zip(shards, found, strict=True)
        )

    return Hits.joined(map(sift_for, distinct)).top(count).best(count * MOST_TIED)


def _nearest_matches(
    indexes: list[Slots], bounds: list[Ints], phones: Ints, count: int
) -> list[Ints]:
    """In each shard, the ends of those with the fewest errors that make up ``count`` in all."""
    used, most = phones[: near_matches.MOST_PHONES], near_matches.most_errors(len(phones))
    found = parallel_map(
        lambda n: near_matches.match_bitmaps(indexes[n].slot_bitmaps, used, bounds[n], most),
        range(len(indexes)),
    )
    errors = min(most, int(np.searchsorted(sum(counts for _, counts in found), count)))
    return [near_matches.set_bits(ends[errors], counts[errors]) for ends, counts in found]


def _hits(shard: Shard, firsts: Ints, lasts: Ints, scores: np.ndarray) -> Hits:
    tracks = shard.spans.tracks[shard.spans.holding(firsts)]
    return Hits(tracks, shard.array("starts_ms")[firsts], shard.array("ends_ms")[lasts], scores)
