"""Typed and phonetic queries: candidates from each layer, scored by all the evidence."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.arrays import Bools, Floats
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.scoring.calibration import CONSTANT, Features, Weights, weighted
from stddb.scoring.hits import Hits
from stddb.search.candidates.sieve import sifted
from stddb.search.candidates.suffix_array import MOST_TIED, Term, search_layer
from stddb.search.queries import Options
from stddb.search.rescoring.acoustic import posterior_features, spotted
from stddb.search.rescoring.transcript import TranscriptMatches, transcript_features

FUSION_FILE = Path(__file__).with_name("fusion.json")  # made by tools/fit_fusion.py
# For a model with no calibration of its own.
PLAIN_WEIGHTS = {"cost": -0.45, "variant_cost": -0.45, "phones": 0.6, CONSTANT: -3.0}
_CANDIDATES = 500
_SCORED = 150
# The logit of a ``suffix`` match: a gain for each phone, less a multiple of its edit cost.
_EDIT_LOGITS = {Layer.PHONES: (0.6, 5.0, -3.0), Layer.WORDS: (0.2, 3.0, 0.5)}


class Evidence(NamedTuple):
    """Places, with the features of each layer. Heard features cover the first places only."""

    hits: Hits
    acoustic: Features
    transcript: Features


def require_phones(corpus: Corpus) -> None:
    if not (corpus.shards[Layer.PHONES] or corpus.shards[Layer.WORDS]):
        raise StddbError(
            "this database has no phones or words to search: 'stddb add' audio with a phone model "
            "or --words sphinx, 'stddb import' a transcript, or search by a spoken example"
        )


def search_suffixes(corpus: Corpus, term: Term, options: Options) -> Hits:
    """The suffix-array paper's system alone, scored by logits."""
    phones, found = len(term.variants[0].phones), []
    for layer, (gain, loss, constant) in _EDIT_LOGITS.items():
        hits = search_layer(corpus, layer, term, options.max_cost, options.top_k)
        hits = hits.take(slice(options.top_k * MOST_TIED))
        found.append(hits.scored(phones * (gain + loss * hits.scores) + constant))
    return Hits.joined(found)


def search_everything(corpus: Corpus, term: Term, options: Options) -> Hits:
    """Scored by the log odds of a term that is expected once in an hour of speech."""
    evidence = gather(corpus, term, options)
    hits, acoustic = evidence.hits, acoustic_logits(corpus, evidence.acoustic)
    logits = np.append(acoustic, np.zeros(hits.size - len(acoustic)))
    if evidence.transcript:
        features, has_sound = (
            {**evidence.transcript, "heard": logits},
            np.arange(hits.size) < len(acoustic),
        )
        for name, chosen in fusion_cases(corpus, hits, has_sound).items():
            logits = np.where(chosen, weighted(features, _fusion()[name]), logits)
    return hits.scored(logits)


def gather(corpus: Corpus, term: Term, options: Options) -> Evidence:
    count, has_phones = max(_SCORED, options.top_k), bool(corpus.shards[Layer.PHONES])
    transcript = TranscriptMatches.search(
        corpus, term, options.max_cost, count // 4 if has_phones else count
    )
    hits, acoustic = transcript.places(), {}
    if has_phones:
        more = sifted(corpus, term.variants, max(_CANDIDATES, count))
        found, variants = spotted(corpus, term.variants, Hits.joined([hits, more]))
        # The best by sound, and whatever a transcript vouches for.
        leaders, ranking = found.leaders(), found.ranking()
        best = ranking[leaders[ranking] == ranking][:count]
        kept = np.union1d(best, leaders[: hits.size])
        kept = kept[np.isfinite(found.scores[kept])]
        acoustic = posterior_features(corpus, term.variants, found.take(kept), variants[kept])
        hits = Hits.joined([found.take(kept), hits.take(~np.isfinite(found.scores[: hits.size]))])
    has_words = bool(corpus.shards[Layer.WORD_LATTICES])
    return Evidence(
        hits, acoustic, transcript_features(corpus, term, transcript, hits) if has_words else {}
    )


def acoustic_logits(corpus: Corpus, features: Features) -> Floats:
    weights = corpus.settings.calibration.get("typed", PLAIN_WEIGHTS)
    return weighted(features, weights) if features else np.zeros(0)


def fusion_cases(corpus: Corpus, hits: Hits, has_sound: Bools) -> dict[str, Bools]:
    """Which hits each set of weights is for. pocketsphinx errs far more than other sources."""
    sources = corpus.word_sources
    has_words = np.array([bool(sources[track]) for track in hits.tracks], bool)
    by_sphinx = np.array([sources[track] == {"sphinx"} for track in hits.tracks], bool)
    return {
        f"{source}{' and sound' * sound}": has_words
        & (by_sphinx == (source == "sphinx"))
        & (has_sound == sound)
        for source in ("sphinx", "words")
        for sound in (True, False)
    }


@cache
def _fusion() -> dict[str, Weights]:
    return json.loads(FUSION_FILE.read_text(encoding="utf-8"))
