"""What word transcripts and lattices say of a typed query's candidates."""

from typing import NamedTuple

import numpy as np

from stddb.arrays import Floats, sums_by
from stddb.layers.corpus import Corpus
from stddb.layers.pieces import Layer
from stddb.methods.lattice.arcs import spoken_rows
from stddb.scoring.hits import Hits
from stddb.search.lattice_rows import rows_near, shard_arcs
from stddb.search.text_candidates import MOST_TIED, Wanted, search_layer
from stddb.search.words import expected_counts

_UNLIKE = 0.7  # the cost a phone of a place that the transcript's search did not reach
_FAINTEST = 1e-4
_LONGEST_WORD_MS = 1000


class Written(NamedTuple):
    alike: Hits  # by sound, scored by minus their cost a phone
    exact: Hits  # scored by their expected counts

    @classmethod
    def search(cls, corpus: Corpus, wanted: Wanted, max_cost: float, count: int) -> "Written":
        alike = search_layer(corpus, Layer.WORDS, wanted, max_cost, count)
        if wanted.readings:
            exact = expected_counts(corpus, wanted.readings).best()
        else:  # phones were asked for, so any words that have them will do
            exact = alike.scored(1 + alike.scores).take(alike.scores == 0)
        return cls(alike.take(slice(count * MOST_TIED)), exact.take(slice(count * MOST_TIED)))

    def places(self) -> Hits:
        """Those of ``exact`` come first."""
        return Hits.joined([self.exact.scored(self.exact.scores + 1), self.alike]).best()


def written_features(
    corpus: Corpus, wanted: Wanted, written: Written, hits: Hits
) -> dict[str, Floats]:
    costs = -hits.best_overlapping(written.alike, -_UNLIKE).clip(-_UNLIKE)
    counts = hits.best_overlapping(written.exact, 0).clip(max=1)
    sureness = _sureness(corpus, hits)
    phones = np.full(hits.size, min(len(wanted.variants[0].phones), 16.0))
    # A recogniser that knows a word is believed when it writes another.
    listed = np.full(hits.size, float(wanted.is_listed))
    return {
        "count": counts,
        "log_count": np.log(counts.clip(_FAINTEST) / _FAINTEST),
        "edit_cost": costs,
        "root_edit_cost": np.sqrt(costs),
        "whole_edit_cost": costs * phones,
        "written_phones": phones,
        "rival": sureness * (1 - counts),
        "rival_cost": sureness * costs,
        "listed": listed,
        "listed_count": listed * counts,
        "listed_cost": listed * costs,
    }


def _sureness(corpus: Corpus, hits: Hits) -> Floats:
    """How sure the recogniser is of whatever it wrote at each place, from 0 to 1."""
    sureness = np.zeros(hits.size)
    for shard in corpus.shards[Layer.WORD_LATTICES]:
        arcs, (owners, windows) = shard_arcs(shard), rows_near(shard, hits, _LONGEST_WORD_MS)
        rows, window = spoken_rows(arcs.labels, arcs.posteriors, windows, 0.0)
        starts, ends = hits.starts_ms[owners[window]], hits.ends_ms[owners[window]]
        overlaps = np.minimum(ends, arcs.ends_ms[rows]) - np.maximum(starts, arcs.starts_ms[rows])
        shares = overlaps.clip(0) / (ends - starts).clip(1)
        np.maximum.at(
            sureness, owners, sums_by(window, shares * arcs.posteriors[rows] ** 2, len(windows))
        )
    return sureness.clip(max=1)
