"""Weigh a term against the best other words that could have made the same sound."""

import numpy as np

from stddb.acoustic.lexicon_tree import LexiconEntry, LexiconTree
from stddb.acoustic.word_decoder import Beam, SoughtTerm, decode_words
from stddb.layers.corpus import Corpus
from stddb.phonetics.language_model import NO_WORD
from stddb.runtime.arrays import Floats
from stddb.runtime.parallel import core_count, even_slices, parallel_map
from stddb.scoring.hits import Hits
from stddb.search.access.pauses import excerpts_for
from stddb.search.term import Term

MOST_LEAD = 15.0
_CONTEXT_MS = 600  # a word or two on each side
_TERM_COST = 9.2  # of a word that is said once in an hour, whatever the language model thinks
_FEWEST_PER_THREAD = 8


def leads(corpus: Corpus, term: Term, hits: Hits) -> tuple[Floats, Floats]:
    """Return by how many nats the term beats its best rival at each hit; and the language model's
    part.
    """
    excerpts = excerpts_for(corpus, term, hits, _CONTEXT_MS)
    vocabulary = corpus.settings.vocabulary
    firsts, lasts = excerpts.rows_of(hits)
    posteriors = excerpts.posteriors()
    places = np.stack([firsts, lasts + 1], axis=1)
    sought = _sought(corpus, term)
    parts = parallel_map(
        lambda share: decode_words(
            posteriors, excerpts.windows[share], places[share], vocabulary.arrays, sought, Beam()
        ),
        even_slices(hits.size, min(core_count(), hits.size // _FEWEST_PER_THREAD + 1)),
    )
    costs = np.concatenate([np.zeros((0, 2)), *(part.costs for part in parts)])
    language = np.concatenate([np.zeros((0, 2)), *(part.language_costs for part in parts)])
    is_reached = np.isfinite(costs).all(axis=1)
    lead = np.where(is_reached, np.nan_to_num(costs, posinf=0) @ [1, -1], -MOST_LEAD)
    return lead.clip(-MOST_LEAD, MOST_LEAD), (is_reached * (language @ [1, -1])).clip(-30, 30)


def _sought(corpus: Corpus, term: Term) -> SoughtTerm:
    vocabulary = corpus.settings.vocabulary
    costs = term.variant_costs(np.ones(1))[:, 0]
    tree = LexiconTree.of(
        LexiconEntry(0, variant.phones.tolist(), variant.edges.tolist(), _TERM_COST + cost)
        for variant, cost in zip(term.variants, costs, strict=True)
    )
    # "farmers" and "farmer's" are one term, so neither is the other's rival.
    phrases = [phrase for reading in term.readings for phrase in vocabulary.spellings(reading)]
    endings = np.array([[NO_WORD, NO_WORD, *phrase][-3:] for phrase in phrases], np.int64)
    has_ngrams = phrases and max(phrases[0]) < len(vocabulary.arrays.trigrams.costs)
    return SoughtTerm(tree, phrases[0][0] if has_ngrams else NO_WORD, endings.reshape(-1, 3))
