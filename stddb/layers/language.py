"""Which of the speech is English, by the model's own head for that."""

import numpy as np

from stddb.features.quantise import restore_probabilities
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, evenly_spaced
from stddb.layers.front_end import ENGLISH_POSTERIORS, PHONE_POSTERIORS, speech_weights
from stddb.layers.shard_rows import Layer
from stddb.phonetics.languages import ENGLISH
from stddb.runtime.arrays import Floats, Ints

_SAMPLES = 400
_SAMPLE_REACH_MS = 600


def english_posteriors(corpus: Corpus, excerpts: Excerpts) -> Floats:
    """Return each excerpt's mean over its speech. All is English to a model that cannot say."""
    if ENGLISH_POSTERIORS not in corpus.settings.frame_kinds:
        return np.ones(len(excerpts.windows))
    weights = speech_weights(excerpts.frames(PHONE_POSTERIORS))
    english = restore_probabilities(excerpts.frames(ENGLISH_POSTERIORS)[:, 1])
    return window_sums(weights * english, excerpts.windows) / window_sums(
        weights, excerpts.windows
    ).clip(1e-9)


def english_of(excerpts: Excerpts, first: int, end: int) -> float:
    """Return the mean over the speech of some rows."""
    weights = speech_weights(excerpts.frames(PHONE_POSTERIORS)[first:end])
    english = restore_probabilities(excerpts.frames(ENGLISH_POSTERIORS)[first:end, 1])
    return float(weights @ english / max(weights.sum(), 1e-9))


def spoken_language(corpus: Corpus, recording_id: str, excerpts: Excerpts) -> str | None:
    """Return English, if most of the excerpts sound so; else any other language of the metadata."""
    lengths = np.diff(excerpts.windows)[:, 0]
    if english_posteriors(corpus, excerpts) @ lengths >= lengths.sum() / 2:
        return ENGLISH
    return None if (code := corpus.language_of(recording_id)) == ENGLISH else code


def window_sums(values: Floats, windows: Ints) -> Floats:
    return np.diff(np.append(0, np.cumsum(values))[windows])[:, 0]


def english_share(corpus: Corpus) -> float:
    """Return the English share of evenly spaced places; a half, if the corpus has no sound."""
    if not corpus.shards[Layer.SOUND]:
        return 0.5
    if ENGLISH_POSTERIORS not in corpus.derived:
        excerpts = Excerpts(corpus, evenly_spaced(corpus, _SAMPLES), _SAMPLE_REACH_MS)
        corpus.derived[ENGLISH_POSTERIORS] = english_posteriors(corpus, excerpts) > 0.5
    return float(corpus.derived[ENGLISH_POSTERIORS].mean())
