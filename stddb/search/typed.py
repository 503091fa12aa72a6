"""Typed and phonetic queries: candidates from each phone transcript, scored by all the evidence."""

import numpy as np

from stddb.arrays import Floats
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.pieces import Layer
from stddb.phonetics.speller import Variant
from stddb.recognizers.spotting import spot
from stddb.scoring.hits import Hits
from stddb.search.queries import Options
from stddb.search.sound import Excerpts
from stddb.search.text_candidates import MOST_TIED, Wanted, heard_candidates, search_layer

_CANDIDATES = 500
_WORD_CANDIDATES = 100
_MARGIN_MS = 180

# Evidence becomes a logit: a constant, less a multiple of the cost.
_EXACT_WORD = 3.0
_PER_WORD_COST = 18.0
_UNWRITTEN = -4.0  # the most that a transcript's silence counts against a place
_WORD_WEIGHT = 0.7


def require_phones(corpus: Corpus) -> None:
    if not (corpus.shards[Layer.PHONES] or corpus.shards[Layer.WORDS]):
        raise StddbError(
            "this database has no phones or words to search: 'stddb add' audio with a phone model "
            "or --words sphinx, 'stddb import' a transcript, or search by a spoken example"
        )


def search_pronunciations(corpus: Corpus, wanted: Wanted, options: Options) -> Hits:
    """Hits scored by logits."""
    count = max(_WORD_CANDIDATES, options.top_k)
    written = search_layer(corpus, Layer.WORDS, wanted, options.max_cost, count)
    written = written.take(slice(count * MOST_TIED))
    written = written.scored(_EXACT_WORD + _PER_WORD_COST * written.scores)
    if not corpus.shards[Layer.PHONES]:
        return written
    if options.method == "suffix":
        heard = heard_candidates(corpus, wanted.variants, options, count)
        logits = _edit_logit(-heard.scores, len(wanted.variants[0].phones))
        return Hits.joined([written, heard.scored(logits)])
    count = max(_CANDIDATES, options.top_k)
    candidates = Hits.joined([written, heard_candidates(corpus, wanted.variants, options, count)])
    heard = _spotted(corpus, wanted.variants, candidates)
    return _fused(corpus, written, heard)


def _spotted(corpus: Corpus, variants: list[Variant], candidates: Hits) -> Hits:
    """Each candidate, scored and timed afresh against the posteriorgram itself."""
    excerpts = Excerpts(corpus, candidates, _MARGIN_MS)
    posteriors = excerpts.posteriors()
    spots = [spot(posteriors, *variant[:2], excerpts.windows) for variant in variants]
    costs, firsts, lasts = map(np.array, zip(*spots, strict=True))
    pairs = zip(costs, variants, strict=True)
    logits = np.array([_spot_logit(cost + v.cost, len(v.phones)) for cost, v in pairs])
    best = logits.argmax(axis=0), np.arange(candidates.size)
    return excerpts.hits(firsts[best], lasts[best], logits[best])


def _edit_logit(costs: Floats, phones: int) -> Floats:
    return phones * (0.9 - 5 * costs) - 4


def _spot_logit(costs: Floats, phones: int) -> Floats:
    return (0.9 * phones - 2.0 - costs) * 0.6


def _fused(corpus: Corpus, written: Hits, heard: Hits) -> Hits:
    """``heard`` begins with the places of ``written``. Each layer speaks only where it exists."""
    from_words = np.append(written.scores, np.full(heard.size - written.size, -np.inf))
    from_words = np.where(
        corpus.covered_by(Layer.WORDS)[heard.tracks], from_words.clip(_UNWRITTEN), 0
    )
    fused = heard.scored(heard.scores + _WORD_WEIGHT * from_words)
    return Hits.joined([fused, written.take(~np.isfinite(heard.scores[: written.size]))])
