"""Places in the phone lattices that may hold a pronunciation."""

import numpy as np

from stddb.layers.corpus import Corpus, Shard
from stddb.layers.pieces import Layer
from stddb.methods.lattice.alignment import Scoring
from stddb.methods.lattice.sieve import MOST_PHONES, Sieve, Slots, sift
from stddb.parallel import parallel_map
from stddb.phonetics.costs import COST_PER_NAT
from stddb.phonetics.speller import Variant
from stddb.scoring.hits import Hits
from stddb.search.text_candidates import MOST_TIED, layer_costs

# Chosen on held-out training speakers.
_EDIT_WEIGHT = 3.0  # the lattice already holds the likely errors, so others cost more
_DUMMY = 1.5
_ENTERING = 6.5


def scoring_of(corpus: Corpus) -> Scoring:
    substitution, deletion, insertion = (
        costs * _EDIT_WEIGHT / COST_PER_NAT for costs in layer_costs(corpus, Layer.PHONES)
    )
    return Scoring(substitution, deletion, insertion, _DUMMY, _ENTERING)


def sifted(corpus: Corpus, variants: list[Variant], count: int) -> Hits:
    """About ``count`` places, the likeliest first, however the corpus is sharded."""
    scoring = scoring_of(corpus)
    distinct = {v.phones.tobytes(): v for v in sorted(variants, key=lambda v: -v.cost)}.values()
    sieves = [
        (Sieve.of(v.phones, scoring), _DUMMY * min(len(v.phones), MOST_PHONES) - v.cost)
        for v in distinct
    ]

    def sift_shard(shard: Shard) -> Hits:
        slots, parts = Slots._make(map(shard.array, Slots._fields)), []
        for sieve, gain in sieves:
            firsts, lasts, nats = sift(sieve, slots, shard.spans.runs, count)
            parts.append((firsts, lasts, gain - nats))
        firsts, lasts, scores = map(np.concatenate, zip(*parts, strict=True))
        tracks = shard.spans.tracks[shard.spans.holding(firsts)]
        return Hits(tracks, shard.array("starts_ms")[firsts], shard.array("ends_ms")[lasts], scores)

    found = Hits.joined(parallel_map(sift_shard, corpus.shards[Layer.PHONE_LATTICES]))
    return found.top(count).best(count * MOST_TIED)
