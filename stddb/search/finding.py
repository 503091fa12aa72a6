"""Send a query to its method, and its hits through re-ranking."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stddb.errors import StddbError
from stddb.formats.judgments import Judgment
from stddb.layers.corpus import Corpus
from stddb.layers.phone_text import spelling_code
from stddb.phonetics.speller import Variant
from stddb.phonetics.words import split_words
from stddb.scoring.hits import Hits
from stddb.search import lattice, reranking, spoken, typed, words
from stddb.search.examples import take_frames
from stddb.search.queries import Options, Phonetic, Query, Spoken, Typed
from stddb.search.reranking import Guide
from stddb.search.text_candidates import Wanted


def find(whole: Corpus, query: Query, options: Options, judgments: Sequence[Judgment]) -> Hits:
    """The best hits in rank order, scored by logits."""
    judged = reranking.judged_places(whole, judgments, query.name)
    reranks = options.rerank
    if reranks is None:
        reranks = options.method == "auto" and judged.size > 0
    if not reranks:
        return _first_pass(whole, query, options)[0].best(options.top_k)
    wider = replace(options, top_k=max(options.top_k, reranking.FIRST_PASS))
    hits, guide = _first_pass(whole, query, wider)
    hits = hits.best(wider.top_k)
    reranked = reranking.rerank(whole, hits, judged, guide, reranking.Recipe())
    # A place that was judged right is a hit, though the first pass may have missed it.
    names = [whole.tracks[track][0] for track in reranked.tracks[hits.size :]]
    is_among = np.array([options.among is None or name in options.among for name in names], bool)
    is_added = is_among & (reranked.scores[hits.size :] > 0)
    return reranked.take(np.append(np.ones(hits.size, bool), is_added)).best(options.top_k)


def phonetic_variant(corpus: Corpus, phones: str) -> Variant:
    speller = corpus.settings.speller
    return Variant(speller.numbers(speller.parse(phones)), np.zeros(0, np.uint8))


def _first_pass(whole: Corpus, query: Query, options: Options) -> tuple[Hits, Guide]:
    corpus = whole.among(options.among)
    if options.method == "lattice":
        lattice.require_lattices(whole)
    if options.method == "words" and not isinstance(query, Typed):
        raise StddbError("method 'words' needs a typed term; use 'auto'")
    if isinstance(query, Spoken):
        return _spoken(whole, corpus, query, options)
    if options.method in ("dtw", "rails"):
        raise StddbError(f"method {options.method!r} needs a spoken example; for text use 'auto'")
    if options.method == "words":
        said = whole.settings.speller.usual_words(query.name)
        guide = Guide(np.concatenate([phones for _, phones in said]) if said else None)
        return words.search_words(whole, corpus, query.name), guide
    wanted = _wanted(whole, query)
    typed.require_phones(whole)
    if options.method == "lattice":
        spelt = lattice.spelt_query(wanted.variants)
        hits = lattice.search_lattices(corpus, spelt, wanted.variants, options)
    else:
        hits = typed.search_pronunciations(corpus, wanted, options)
    return hits, Guide(wanted.variants[0].phones)


def _spoken(whole: Corpus, corpus: Corpus, query: Spoken, options: Options) -> tuple[Hits, Guide]:
    takes = [take_frames(whole, take) for take in query.takes]
    if options.method not in ("suffix", "lattice"):
        hits = spoken.search_takes(whole, corpus, takes, options)
    elif not (variants := spoken.heard_variants(whole, takes)):
        raise StddbError(f"{query.name}: no phone model heard phones in it; use method 'dtw'")
    elif options.method == "lattice":
        hits = lattice.search_lattices(corpus, lattice.heard_query(whole, takes), variants, options)
    else:
        hits = typed.search_pronunciations(corpus, Wanted(variants), options)
    return hits, Guide(takes=takes)


def _wanted(corpus: Corpus, query: Typed | Phonetic) -> Wanted:
    if isinstance(query, Phonetic):
        return Wanted([phonetic_variant(corpus, query.name)])
    parts = split_words(query.name)
    spellings = list(map(spelling_code, [*parts, " ".join(parts)]))
    return Wanted(corpus.settings.speller.variants(query.name), spellings)
