"""What word transcripts and lattices say of a typed query's candidates."""

from typing import NamedTuple

import numpy as np

from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.methods.lattice.arcs import spoken_rows
from stddb.phonetics.cmudict import look_up
from stddb.phonetics.normalisation import folded
from stddb.runtime.arrays import Floats, sums_by
from stddb.scoring.hits import Hits
from stddb.search.access.arcs import rows_near, shard_arcs
from stddb.search.candidates.suffix_array import MOST_TIED, search_layer
from stddb.search.candidates.word_lattice import expected_counts
from stddb.search.term import Term

_UNLIKE = 0.7  # the cost a phone of a place that the transcript's search did not reach
_OTHER_SPELLING = 0.15  # as the suffix search gives a word that the recogniser is unsure of
_SURE = 0.9
_FAINTEST = 1e-4
_LONGEST_WORD_MS = 1000


class TranscriptMatches(NamedTuple):
    alike: Hits  # by sound, scored by minus their cost a phone
    exact: Hits  # scored by their expected counts
    total: float  # of those counts, with any that were left out
    is_full: bool  # whether sure words alone make up all the hits that are wanted

    @classmethod
    def search(
        cls, corpus: Corpus, term: Term, max_cost: float, count: int, alike_count: int
    ) -> "TranscriptMatches":
        """Look the words up in the inverted index. Only if that gives too few is more done."""
        exact = expected_counts(corpus, term.readings or term.completions).best()
        is_full = bool(np.count_nonzero(exact.scores >= _SURE) >= count)
        alike = Hits.joined([])
        if not is_full:
            alike = search_layer(corpus, Layer.WORDS, term, max_cost, alike_count)
        if not (term.readings or term.has_star):  # phones were asked for, so any words will do
            exact = alike.scored(1 + alike.scores).take(alike.scores == 0)
        total = float(exact.scores.clip(max=1).sum())
        return cls(
            alike.take(slice(alike_count * MOST_TIED)), exact.take(slice(count)), total, is_full
        )

    def places(self) -> Hits:
        """Return all the places. Those of ``exact`` come first."""
        return Hits.joined([self.exact.scored(self.exact.scores + 1), self.alike]).best()


def transcript_features(
    corpus: Corpus, term: Term, matches: TranscriptMatches, hits: Hits
) -> dict[str, Floats]:
    costs = -hits.best_overlapping(matches.alike, -_UNLIKE).clip(-_UNLIKE)
    counts = hits.best_overlapping(matches.exact, 0).clip(max=1)
    # The very words, though spelt so that they were pronounced otherwise, as "F.B.I." is.
    costs = np.where(counts > 0.5, np.minimum(costs, _OTHER_SPELLING * (1 - counts)), costs)
    confidence = _confidence(corpus, hits)
    phones = np.full(hits.size, min(len(term.variants[0].phones), 16.0))
    # A recogniser that knows a word is believed when it writes another.
    plain = folded(tuple(term.readings[0])) if term.readings else ()
    listed = np.full(hits.size, float(term.is_listed or (bool(plain) and all(map(look_up, plain)))))
    return {
        "count": counts,
        "log_count": np.log(counts.clip(_FAINTEST) / _FAINTEST),
        "edit_cost": costs,
        "root_edit_cost": np.sqrt(costs),
        "whole_edit_cost": costs * phones,
        "written_phones": phones,
        "rival": confidence * (1 - counts),
        "rival_cost": confidence * costs,
        "listed": listed,
        "listed_count": listed * counts,
        "listed_cost": listed * costs,
    }


def _confidence(corpus: Corpus, hits: Hits) -> Floats:
    """Return how sure the recogniser is of whatever it wrote at each place, from 0 to 1."""
    confidence = np.zeros(hits.size)
    for shard in corpus.shards[Layer.WORD_LATTICES]:
        arcs = shard_arcs(shard)
        (owners, windows) = rows_near(shard, hits, _LONGEST_WORD_MS)
        rows, window = spoken_rows(arcs.labels, arcs.posteriors, windows, 0.0)
        starts, ends = hits.starts_ms[owners[window]], hits.ends_ms[owners[window]]
        overlaps = np.minimum(ends, arcs.ends_ms[rows]) - np.maximum(starts, arcs.starts_ms[rows])
        shares = overlaps.clip(0) / (ends - starts).clip(1)
        np.maximum.at(
            confidence, owners, sums_by(window, shares * arcs.posteriors[rows] ** 2, len(windows))
        )
    return confidence.clip(max=1)
