"""Words and phrases in the word lattices, scored by their expected counts."""

from collections.abc import Sequence

import numpy as np

from stddb.asr import sphinx
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.lattices import word_code
from stddb.layers.shard_rows import Layer
from stddb.methods.lattice.expected_counts import InvertedIndex, Occurrences, occurrences
from stddb.phonetics.normalisation import FOLDED_WEIGHT, folded
from stddb.runtime.arrays import sums_by
from stddb.runtime.progress import log
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import logit
from stddb.search.access.arcs import shard_arcs
from stddb.search.scope import Scope


def search_words(scope: Scope, phrases: Sequence[list[str]]) -> Hits:
    """Return the places of any of the phrases, scored by logits."""
    if not scope.file.shards[Layer.WORD_LATTICES]:
        raise StddbError(
            "this database has no words: 'stddb add' with --words, 'stddb import' a transcript, "
            "or use method 'auto'"
        )
    forms = [form for phrase in phrases for form in (phrase, folded(phrase))]
    if all(unknown := [_unknown_word(scope.file, form) for form in forms]):
        log.warning(
            "%r is outside the recogniser's vocabulary, as far as can be told; method 'auto' "
            "finds such words by their sound",
            unknown[0],
        )
    counts = expected_counts(scope.searched, phrases)
    return counts.scored(logit(counts.scores))


def expected_counts(corpus: Corpus, phrases: Sequence[list[str]]) -> Hits:
    """Overlapping arcs of one lattice are one hit, timed by the likeliest."""
    plain = [
        unaccented for phrase in phrases if (unaccented := list(folded(phrase))) not in phrases
    ]
    exact, loose = (_counts(corpus, forms) for forms in (phrases, plain))
    return Hits.joined([exact, loose.scored(FOLDED_WEIGHT * loose.scores)])


def _counts(corpus: Corpus, phrases: Sequence[list[str]]) -> Hits:
    codes = [
        list(map(word_code, phrase)) for phrase in dict.fromkeys(map(tuple, phrases)) if phrase
    ]
    shards = corpus.shards[Layer.WORD_LATTICES] if codes else []
    return Hits.joined(_shard_counts(shard, codes) for shard in shards)


def _shard_counts(shard: Shard, phrases: list[list[int]]) -> Hits:
    arcs = shard_arcs(shard)
    index = _index(shard)
    found = [occurrences(arcs, index, phrase) for phrase in phrases]
    firsts, lasts, posteriors = Occurrences._make(map(np.concatenate, zip(*found, strict=True)))
    spans = shard.spans.holding(firsts)
    places = np.stack([spans, *np.sort([arcs.starts_ms[firsts], arcs.ends_ms[lasts]], axis=0)])
    distinct, which = np.unique(places, return_inverse=True, axis=1)
    by_span = Hits._make([*distinct, sums_by(which, posteriors, 0)]).take(distinct[0] >= 0)
    leaders = by_span.leaders()
    merged = by_span.scored(sums_by(leaders, by_span.scores, by_span.size))
    merged = merged.take(np.unique(leaders))
    return merged._replace(tracks=shard.spans.tracks[merged.tracks])


def _unknown_word(corpus: Corpus, phrase: Sequence[str]) -> str | None:
    """Return a word that the recogniser cannot write.

    Only pocketsphinx's vocabulary is known; another's is what its lattices hold.
    """
    for word in phrase:
        shards = corpus.shards[Layer.WORD_LATTICES]
        is_written = any(len(_index(shard).rows(word_code(word))) for shard in shards)
        if not (
            is_written
            or (
                any("sphinx" in sources for sources in corpus.word_sources)
                and sphinx.can_write(word)
            )
        ):
            return word
    return None


def _index(shard: Shard) -> InvertedIndex:
    return InvertedIndex._make(map(shard.array, InvertedIndex._fields))
