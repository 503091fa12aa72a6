"""Places in the phone lattices that may hold a pronunciation."""

import numpy as np

from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.methods.lattice import near_matches
from stddb.methods.lattice.alignment import Scoring
from stddb.methods.lattice.sieve import MOST_PHONES, Ends, Sieve, rows_covered, sift, sift_around
from stddb.methods.lattice.slots import Slots
from stddb.phonetics.costs import COST_PER_NAT
from stddb.phonetics.speller import Variant
from stddb.runtime.arrays import Ints, largest
from stddb.runtime.parallel import parallel_map
from stddb.scoring.hits import Hits
from stddb.search.candidates.suffix_array import MOST_TIED, layer_costs

_ARCS_PER_CANDIDATE = 1000  # in a smaller corpus, every slot is sifted
_MATCHES_PER_CANDIDATE = 2

Part = tuple[Slots, Ints]  # a shard's index, and some of its slots


def scoring_of(corpus: Corpus) -> Scoring:
    tuning = corpus.settings.tuning
    substitution, deletion, insertion = (
        costs * tuning.edit_weight / COST_PER_NAT for costs in layer_costs(corpus, Layer.PHONES)
    )
    return Scoring(substitution, deletion, insertion, tuning.dummy_nats, tuning.entering_nats)


def sifted(corpus: Corpus, variants: list[Variant], count: int) -> Hits:
    """Return about ``count`` places, the likeliest first, however the corpus is sharded."""
    scoring = scoring_of(corpus)
    shards = corpus.shards[Layer.PHONE_LATTICES]
    distinct = {v.phones.tobytes(): v for v in sorted(variants, key=lambda v: -v.cost)}.values()
    indexes = [Slots._make(map(shard.array, Slots._fields)) for shard in shards]
    parts = [
        (index, index.within(shard.spans.runs))
        for index, shard in zip(indexes, shards, strict=True)
    ]
    is_large = corpus.rows(Layer.PHONE_LATTICES) > _ARCS_PER_CANDIDATE * count
    found = [
        (shard, index, len(variant.phones), ends.slots, _gain(corpus, variant) - ends.nats)
        for variant in distinct
        for shard, index, ends in zip(
            shards, indexes, _sift(parts, variant.phones, scoring, count, is_large), strict=True
        )
    ]
    every_score = np.concatenate([np.zeros(0), *(scores for *_, scores in found)])
    least = every_score[largest(every_score, count)].min(initial=np.inf)
    hits = []
    for shard, index, phones, slots, scores in found:
        if len(kept := np.flatnonzero(scores >= least)):
            firsts, lasts = rows_covered(index, slots[kept], phones)
            starts_ms = shard.array("starts_ms")[firsts]
            ends_ms = shard.array("ends_ms")[lasts]
            tracks = shard.spans.tracks[shard.spans.holding(firsts)]
            hits.append(Hits(tracks, starts_ms, ends_ms, scores[kept]))
    return Hits.joined(hits).best(count * MOST_TIED)


def _gain(corpus: Corpus, variant: Variant) -> float:
    return corpus.settings.tuning.dummy_nats * min(len(variant.phones), MOST_PHONES) - variant.cost


def _sift(
    parts: list[Part], phones: Ints, scoring: Scoring, count: int, is_large: bool
) -> list[Ends]:
    sieve = Sieve.of(phones, scoring)
    if not is_large:
        return parallel_map(lambda part: sift(sieve, *part, count), parts)
    near = _nearest_matches(parts, phones, _MATCHES_PER_CANDIDATE * count)
    return parallel_map(lambda part: sift_around(sieve, *part, count), near)


def _nearest_matches(parts: list[Part], phones: Ints, count: int) -> list[Part]:
    """Return the ends of those with the fewest errors that make up ``count`` in all."""
    used = phones[: near_matches.MOST_PHONES]
    most = near_matches.most_errors(len(phones))
    found = parallel_map(
        lambda part: near_matches.match_bitmaps(part[0].slot_bitmaps, used, part[1], most), parts
    )
    errors = min(most, int(np.searchsorted(sum(counts for _, counts in found), count)))
    return [
        (index, near_matches.set_bits(ends[errors], counts[errors]))
        for (index, _), (ends, counts) in zip(parts, found, strict=True)
    ]
