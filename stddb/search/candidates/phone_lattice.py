"""Align a query's lattice with the phone lattices: all of them, or where the sieve points."""

from collections.abc import Sequence

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.excerpts import front_end_of
from stddb.layers.front_end import Frames
from stddb.layers.shard_rows import Layer
from stddb.methods.lattice.alignment import Regrets, align
from stddb.methods.lattice.query import QueryLattice
from stddb.phonetics.speller import Variant
from stddb.runtime.arrays import Ints, largest
from stddb.runtime.parallel import core_count, even_slices, parallel_map
from stddb.scoring.hits import Hits
from stddb.search.access.arcs import rows_near, shard_arcs
from stddb.search.candidates.sieve import scoring_of, sifted
from stddb.search.stages.context import Search

QUERY_DENSITY = 25.0
_MOST_ARCS_ALIGNED = 1_000_000  # about five hours; beyond it, the sieve picks the places
_CANDIDATES = 1000
_MARGIN_MS = 300
_ENDS_PER_HIT = 30


def require_lattices(corpus: Corpus) -> None:
    if not corpus.shards[Layer.PHONE_LATTICES]:
        raise StddbError(
            "this database has no phone lattices: 'stddb add' audio with a phone model, or use "
            "method 'auto'"
        )


def spelt_query(variants: list[Variant]) -> QueryLattice:
    return QueryLattice.spelt((variant.phones, variant.cost) for variant in variants)


def decoded_query(corpus: Corpus, takes: Sequence[Frames]) -> QueryLattice:
    lattices = [front_end_of(corpus).lattice(take, QUERY_DENSITY) for take in takes]
    return QueryLattice.merged([QueryLattice.decoded(one) for one in lattices if one.labels.any()])


def search_lattices(search: Search, query: QueryLattice, seeds: list[Variant]) -> Hits:
    """Return hits scored by logits. ``seeds`` are the query's likeliest paths, for the sieve."""
    corpus = search.scope.searched
    exhaustive = search.options["exhaustive"]
    if exhaustive is None:
        exhaustive = corpus.rows(Layer.PHONE_LATTICES) <= _MOST_ARCS_ALIGNED
    count = max(_CANDIDATES, search.count)
    ends = _ENDS_PER_HIT * search.count
    places = None if exhaustive else sifted(corpus, seeds, count)
    scoring = scoring_of(corpus)

    def search_windows(shard: Shard, windows: Ints) -> Hits:
        arcs = shard_arcs(shard)
        regrets = Regrets._make(map(shard.array, Regrets._fields))
        found = align(query, arcs, regrets, windows, scoring)
        best = largest(found.log_odds, ends)
        firsts, lasts, log_odds = found.firsts[best], found.lasts[best], found.log_odds[best]
        tracks = shard.spans.tracks[shard.spans.holding(firsts)]
        return Hits(tracks, arcs.starts_ms[firsts], arcs.starts_ms[lasts], log_odds)

    tasks = []
    for shard in corpus.shards[Layer.PHONE_LATTICES]:
        windows = shard.spans.bounds if places is None else rows_near(shard, places, _MARGIN_MS)[1]
        tasks += [(shard, windows[share]) for share in even_slices(len(windows), core_count())]
    return Hits.joined(parallel_map(lambda task: search_windows(*task), tasks)).top(ends)
