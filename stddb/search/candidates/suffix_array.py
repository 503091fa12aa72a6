"""Places in the phone transcripts that match a pronunciation, by the suffix array."""

from collections.abc import Collection
from functools import partial

import numpy as np

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.indexes import BUCKETS, SUFFIXES
from stddb.layers.phone_text import (
    EDGES,
    ENDS,
    MOST_UNCERTAINTY,
    SPELLINGS,
    STARTS,
    TEXT,
    UNCERTAINTIES,
)
from stddb.layers.shard_rows import Layer
from stddb.methods.suffix.confirm import Regions, best_ends
from stddb.methods.suffix.index import SuffixIndex
from stddb.methods.suffix.keyword import Costs, Keyword
from stddb.methods.suffix.lengthening import KeywordSearch
from stddb.phonetics.costs import COST_PER_NAT, FULL_ERROR, feature_costs
from stddb.phonetics.speller import CLOSES, OPENS, Variant
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.parallel import parallel_map
from stddb.scoring.hits import Hits
from stddb.search.term import Term

MOST_TIED = 4  # times the candidates that were wanted
_STEP = 1 / 16  # of a full error a phone, between rounds of lengthening
# In edit costs, for word transcripts. Chosen on english-dev.
_INSIDE_A_WORD = 5
_OTHER_SPELLING = 1.5
_FULL_UNCERTAINTY = 1.0
# The logit of a match: a gain for each phone, a multiple of its edit cost a phone, and a constant.
# They only put the two layers on one scale; see benchmarks/transcript_search.py.
_EDIT_LOGITS = {Layer.PHONES: (0.6, 5.0, -3.0), Layer.WORDS: (0.2, 3.0, 0.5)}


def require_phones(corpus: Corpus) -> None:
    if not (corpus.shards[Layer.PHONES] or corpus.shards[Layer.WORDS]):
        raise StddbError(
            "this database has no phones or words to search: 'stddb add' audio with a phone model "
            "or --words sphinx, 'stddb import' a transcript, or search by a spoken example"
        )


def search_layers(corpus: Corpus, term: Term, max_cost: float, count: int) -> Hits:
    """Return the matches in the network's phones and in the words, scored by logits."""
    phones = len(term.variants[0].phones)
    found = []
    for layer, (gain, loss, constant) in _EDIT_LOGITS.items():
        hits = search_layer(corpus, layer, term, max_cost, count).take(slice(count * MOST_TIED))
        found.append(hits.scored(phones * (gain + loss * hits.scores) + constant))
    return Hits.joined(found)


def search_layer(
    corpus: Corpus, layer: Layer, term: Term, max_cost: float, count: int | None
) -> Hits:
    """Return the best places, scored by minus their cost a phone, where an unrelated phone costs 1.

    The threshold rises until ``count`` are within it. With no count, it is ``max_cost`` at once.
    """
    costs = layer_costs(corpus, layer)
    searches = [
        _ShardSearch(shard, layer, variant, term.spellings, costs, max_cost)
        for shard in corpus.shards[layer]
        for variant in term.variants
    ]
    for limit in [*np.arange(0, max_cost if count else 0, _STEP).tolist(), max_cost]:
        starts = parallel_map(partial(_ShardSearch.starts_within, limit=limit), searches)
        if count and limit < max_cost and sum(map(len, starts)) < count:
            continue
        hits = Hits.joined(
            s.hits(firsts, limit) for s, firsts in zip(searches, starts, strict=True)
        ).best()
        if count and np.count_nonzero(-hits.scores <= limit) >= count:
            break
    return hits


def layer_costs(corpus: Corpus, layer: Layer) -> Costs:
    model = corpus.settings.front_end and corpus.settings.front_end.model
    if layer == Layer.PHONES and model:
        return model.statistics.costs
    return feature_costs(corpus.settings.speller.phones)


class _ShardSearch:
    def __init__(
        self,
        shard: Shard,
        layer: Layer,
        variant: Variant,
        spellings: Collection[int],
        costs: Costs,
        max_cost: float,
    ) -> None:
        self._shard = shard
        self._variant = variant
        self._spellings = list(spellings)
        self._knows_words = layer == Layer.WORDS and len(variant.edges) > 0
        self._keyword = Keyword.of(variant.phones, costs)
        index = SuffixIndex(*map(shard.array, (TEXT, SUFFIXES, BUCKETS)))
        self._search = KeywordSearch(
            index,
            self._keyword,
            within=Regions(*shard.spans.runs.T),
            ceiling=self._threshold(max_cost),
        )

    def starts_within(self, limit: float) -> Ints:
        return self._search.matches(self._threshold(limit)).starts

    def hits(self, starts: Ints, limit: float) -> Hits:
        shard = self._shard
        unit = FULL_ERROR * self._keyword.length
        threshold = self._threshold(limit)
        ends, costs = best_ends(
            shard.array(TEXT), self._keyword, threshold, starts, self._end_costs()
        )
        total = costs + COST_PER_NAT * self._variant.cost + self._word_costs(starts, ends)
        tracks = shard.spans.tracks[shard.spans.holding(starts)]
        # An earlier release indexed overlapping cues as one run, in which time can go back.
        starts_ms, ends_ms = np.sort([shard.array(STARTS)[starts], shard.array(ENDS)[ends]], axis=0)
        return Hits(tracks, starts_ms, ends_ms, -total / unit)

    def _threshold(self, limit: float) -> int:
        return int(limit * FULL_ERROR * self._keyword.length + 1e-9)

    def _end_costs(self) -> Ints:
        if not (self._knows_words and self._variant.edges[-1] & CLOSES):
            return np.zeros(0, np.uint8)
        if "end_costs" not in self._shard.derived:
            is_inside = self._shard.array(EDGES) & CLOSES == 0
            self._shard.derived["end_costs"] = is_inside * np.uint8(_INSIDE_A_WORD)
        return self._shard.derived["end_costs"]

    def _word_costs(self, starts: Ints, ends: Ints) -> Floats:
        """Return each match's cost as a word.

        A whole word outranks part of one, and the word itself outranks its homophone.
        """
        if not self._knows_words:
            return np.zeros(len(starts))
        edges, spellings, uncertainties = map(self._shard.array, (EDGES, SPELLINGS, UNCERTAINTIES))
        both = np.stack([starts, ends])
        is_other = ~np.isin(spellings[both], self._spellings) & bool(self._spellings)
        at_each_end = (
            _OTHER_SPELLING * is_other + _FULL_UNCERTAINTY / MOST_UNCERTAINTY * uncertainties[both]
        )
        is_inside = (edges[starts] & OPENS) < (self._variant.edges[0] & OPENS)
        return _INSIDE_A_WORD * is_inside + at_each_end.mean(axis=0)
