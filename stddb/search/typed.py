"""The road of a typed or phonetic query: candidates, Viterbi rescoring, rivals, and fusion."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.arrays import Bools, Floats, Ints, largest
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.scoring.calibration import CONSTANT, Features, Weights, dilution, weighted
from stddb.scoring.hits import Hits
from stddb.search.candidates.sieve import sifted
from stddb.search.candidates.suffix_array import MOST_TIED, search_layer
from stddb.search.queries import Options
from stddb.search.rescoring.acoustic import (
    posterior_features,
    spotted,
    word_features,
)
from stddb.search.rescoring.transcript import TranscriptMatches, transcript_features
from stddb.search.term import Term

FUSION_FILE = Path(__file__).with_name("fusion.json")  # for a model that has no weights of its own
# For a model with no calibration: a phone is worth a little more than a nat of cost.
PLAIN_WEIGHTS = {"cost": -0.45, "variant_cost": -0.45, "phones": 0.6, CONSTANT: -3.0}
_CANDIDATES = 500  # from the sieve; benchmarks/scale.py shows what share of the best hits it keeps
_SCORED = 150  # that get features: as many as are re-ranked
_LEAST_DEPTH = 0.3  # higher ranks than that would often be true hits
_LEAST_RESCORED = -6.0  # a logit below which too few hits are right to be worth decoding
_FEWEST_RESCORED = 5
# The logit of a ``suffix`` match: a gain for each phone, a multiple of its edit cost a phone, and a
# constant. They only put the two layers on one scale; see benchmarks/transcript_search.py.
_EDIT_LOGITS = {Layer.PHONES: (0.6, 5.0, -3.0), Layer.WORDS: (0.2, 3.0, 0.5)}


class Evidence(NamedTuple):
    """Places, with the features of each layer. Those that have sound come first."""

    hits: Hits
    acoustic: Features  # of the places that have sound
    english: Floats  # likewise: the posterior that each is in English speech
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
    hits, acoustic = evidence.hits, acoustic_logits(corpus, term, evidence)
    logits = np.append(acoustic, np.zeros(hits.size - len(acoustic)))
    if evidence.transcript:
        features = fusion_features(evidence, logits)
        for case, chosen in fusion_cases(
            corpus, hits, np.arange(hits.size) < len(acoustic)
        ).items():
            weights = corpus.settings.calibration.get(case) or _fusion()[case]
            logits = np.where(chosen, weighted(features, weights), logits)
    return hits.scored(logits)


def size_shift(corpus: Corpus, options: Options) -> float:
    """What those log odds need, to be for a term that is expected once in all that is searched."""
    depth = _depth(options)
    return dilution(corpus.seconds() / depth, options.share / depth)


def gather(corpus: Corpus, term: Term, options: Options) -> Evidence:
    count = max(options.top_k, options.effort(_SCORED, 0))
    has_phones = bool(corpus.shards[Layer.PHONES])
    matches = TranscriptMatches.search(
        corpus, term, options.max_cost, count // 4 if has_phones else count
    )
    hits, acoustic = matches.places(), {}
    english: Floats = np.zeros(0)
    if has_phones:
        wanted = max(count, options.effort(_CANDIDATES, _SCORED))
        candidates = Hits.joined([hits, sifted(corpus, term.variants, wanted)])
        found, variants, english = spotted(corpus, term, candidates)
        # The best by sound, and whatever a transcript vouches for.
        leaders, ranking = found.leaders(), found.ranking()
        best = ranking[leaders[ranking] == ranking][:count]
        kept = np.union1d(best, leaders[: hits.size])
        kept = kept[np.isfinite(found.scores[kept])]
        english, without_sound = english[kept], hits.take(~np.isfinite(found.scores[: hits.size]))
        acoustic = posterior_features(
            corpus, term, found.take(kept), variants[kept], english, _depth(options)
        )
        hits = Hits.joined([found.take(kept), without_sound])
    has_words = bool(corpus.shards[Layer.WORD_LATTICES])
    transcript = transcript_features(corpus, term, matches, hits) if has_words else {}
    return Evidence(hits, acoustic, english, transcript)


def acoustic_logits(corpus: Corpus, term: Term, evidence: Evidence) -> Floats:
    """By logistic regression; then, for the likelier hits of whole words, by the model's scorer."""
    if not evidence.acoustic:
        return np.zeros(0)
    logits = weighted(evidence.acoustic, corpus.settings.calibration.get("typed", PLAIN_WEIGHTS))
    if (scorer := corpus.settings.scorer) and term.is_whole_words and len(logits):
        chosen, features = scorer_features(corpus, term, evidence, logits)
        logits[chosen] = scorer.logits(features)
    return logits


def scorer_features(
    corpus: Corpus, term: Term, evidence: Evidence, logits: Floats
) -> tuple[Ints, Features]:
    """The hits that are worth rescoring, and their features."""
    chosen = np.union1d(np.flatnonzero(logits > _LEAST_RESCORED), largest(logits, _FEWEST_RESCORED))
    features = {name: values[chosen] for name, values in evidence.acoustic.items()}
    words = word_features(corpus, term, evidence.hits.take(chosen), evidence.english[chosen])
    return chosen, {**features, **words, "first_logit": logits[chosen]}


def fusion_features(evidence: Evidence, logits: Floats) -> Features:
    return {**evidence.transcript, "heard": logits}


def fusion_cases(corpus: Corpus, hits: Hits, has_sound: Bools) -> dict[str, Bools]:
    """Which hits each set of weights is for. pocketsphinx errs far more than other sources."""
    sources = corpus.word_sources
    has_words = np.array([bool(sources[track]) for track in hits.tracks], bool)
    by_sphinx = np.array([sources[track] == {"sphinx"} for track in hits.tracks], bool)
    return {
        "sphinx and sound": by_sphinx & has_sound,
        "sphinx": by_sphinx & ~has_sound,
        "words and sound": has_words & ~by_sphinx & has_sound,
        "words": has_words & ~by_sphinx & ~has_sound,
    }


def _depth(options: Options) -> float:
    """A file of an archive has its share of the look-alikes, so it reads them at higher ranks."""
    return max(options.share, _LEAST_DEPTH)


@cache
def _fusion() -> dict[str, Weights]:
    return json.loads(FUSION_FILE.read_text(encoding="utf-8"))
