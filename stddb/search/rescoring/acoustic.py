"""What the posteriorgrams say of a typed query's candidates.

The features' names are stored in each model's calibration, and so cannot change.
"""

import numpy as np

from stddb.acoustic.phone_states import Posteriors
from stddb.acoustic.spotting import HeadWeights, Pronunciations, Spots, spot, spot_each
from stddb.features.quantise import STEPS_PER_NAT
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import LETTER_POSTERIORS, PHONE_POSTERIORS
from stddb.layers.language import english_posteriors, window_sums
from stddb.phonetics.romanisation import WORD_BREAK, letter_numbers
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.runtime.arrays import Floats, Ints, concatenated_ranges, sums_by
from stddb.scoring.calibration import Features
from stddb.scoring.hits import Hits
from stddb.search.access.pauses import excerpts_for
from stddb.search.candidates.table import Candidates
from stddb.search.rescoring import rivals
from stddb.search.term import Term

MARGIN_MS = 180  # two phones, by which a lattice's times may be out
_LETTER_MARGIN_MS = 90  # letters spike a little before or after their phones
_BREAK_MARGIN_MS = 210
_PAUSE_STEPS = 11  # of the cost of silence, at which it is as likely as not
_LETTER_WEIGHTS = HeadWeights(0, 16, 0, 12)
_NO_EDGES = np.zeros(0, np.uint8)
_BACKGROUND = 40, 60  # ranks that lie below most terms' true hits, and show what chance does
_MOST_NATS = 80.0  # beyond which all is equally wrong; so that outliers do not bend the weights
_FEWEST_ENGLISH = 0.2  # below this posterior, English words are no rivals
_VIEWS = {
    "frame_cost": HeadWeights(16, 0, 0, 60),
    "spike_cost": HeadWeights(0, 16, 0, 60),
    "forgiving_cost": HeadWeights(most_nats=4),
}


def spotted(corpus: Corpus, term: Term, candidates: Hits) -> tuple[Hits, Ints, Floats]:
    """Return each candidate, scored and timed afresh by Viterbi search.

    With them come each one's best pronunciation, and the posterior that it is in English speech.
    """
    excerpts = excerpts_for(corpus, term, candidates, MARGIN_MS)
    posteriors = excerpts.posteriors()
    english = english_posteriors(corpus, excerpts)
    spots = [spot(posteriors, v.phones, v.edges, excerpts.windows) for v in term.variants]
    costs, firsts, lasts = map(np.array, zip(*spots, strict=True))
    scores = (
        corpus.settings.tuning.gain_per_phone * _lengths(term)[:, None]
        - term.variant_costs(english)
        - costs
    )
    best = scores.argmax(axis=0), np.arange(candidates.size)
    return excerpts.hits(firsts[best], lasts[best], scores[best]), best[0], english


def posterior_features(corpus: Corpus, term: Term, found: Candidates, depth: float) -> Features:
    """Measure places that ``spotted`` timed. ``depth`` scales the ranks that show chance."""
    hits = found.places
    chosen = found.columns["variant"]
    said = Pronunciations.of(term.variants, chosen)
    variant_costs = term.variant_costs(found.columns["english"])[chosen, np.arange(hits.size)]
    costs = corpus.settings.tuning.gain_per_phone * said.lengths - variant_costs - hits.scores
    features = sound_features(corpus, excerpts_for(corpus, term, hits, 0), said, costs)
    background = _background(features["cost"], depth)
    return {**features, "variant_cost": variant_costs, "background": background}


def sound_features(
    corpus: Corpus, excerpts: Excerpts, said: Pronunciations, costs: Floats
) -> Features:
    """Measure excerpts that each hold just one pronunciation, which costs that much there."""
    posteriors = excerpts.posteriors()
    firsts, ends = excerpts.windows.T
    phones = said.lengths
    costs = costs.clip(0, _MOST_NATS)
    rows = concatenated_ranges(said.bounds[:, 0], phones)
    owners = np.arange(len(phones)).repeat(phones)
    before = np.where(rows == said.bounds[owners, 0], 0, said.phones[rows - 1])
    surprises = sums_by(owners, front_end_of(corpus).bigram[before, said.phones[rows]], len(phones))
    edges = said.edges if len(said.edges) else np.zeros_like(said.phones)
    opens = edges[said.bounds[:, 0]] & OPENS > 0
    closes = edges[said.bounds[:, 1] - 1] & CLOSES > 0
    features = {
        "cost": costs,
        "root_cost": np.sqrt(costs),
        "phones": np.minimum(phones, 16.0),
        "shortness": 1 / phones,
        "surprise": np.minimum(surprises, 50),
        "slowness": np.log((ends - firsts) / phones).clip(max=1.5),
        "doubt": window_sums(posteriors.phones.min(axis=1) / STEPS_PER_NAT, excerpts.windows),
        "opens": opens * np.log(posteriors.edge_posteriors(OPENS, firsts) + 0.01),
        "closes": closes * np.log(posteriors.edge_posteriors(CLOSES, ends - 1) + 0.01),
    }
    if not len(posteriors.spikes):
        return features | {name: np.zeros(len(phones)) for name in ("spike_doubt", *_VIEWS)}
    # Costs count from each frame's best phone, so unclear speech seems to match anything.
    doubts = posteriors.spikes.min(axis=1) / STEPS_PER_NAT
    features["spike_doubt"] = window_sums(doubts, excerpts.windows)
    for name, weights in _VIEWS.items():
        spots = spot_each(posteriors, said, excerpts.windows, weights)
        features[name] = spots.costs.clip(0, _MOST_NATS)
    return features


def word_features(corpus: Corpus, term: Term, hits: Hits, english: Floats) -> Features:
    """Return what only whole words have: a spelling, and rivals among other words."""
    lead, language_lead, is_english = *np.zeros((2, hits.size)), english > _FEWEST_ENGLISH
    if is_english.any():
        lead[is_english], language_lead[is_english] = rivals.leads(
            corpus, term, hits.take(is_english)
        )
    features = {
        "english": english,
        "lead": lead,
        "soft_lead": np.tanh(lead / 3),
        "language_lead": language_lead,
        "listed": english * term.is_listed,
        "phrase": np.full(hits.size, float(len(term.readings[0]) > 1)),
    }
    if LETTER_POSTERIORS in corpus.settings.frame_kinds:
        features |= letter_features(corpus, term, hits)
    return features


def letter_features(corpus: Corpus, term: Term, hits: Hits) -> Features:
    """Return how well the letter head spells the term there: anywhere in a word, and between
    breaks.
    """
    letters = letter_numbers(term.readings[0])
    features: dict[str, Floats] = {}
    for name, margin_ms, spelling in (
        ("letter_cost", _LETTER_MARGIN_MS, letters),
        ("word_cost", _BREAK_MARGIN_MS, [WORD_BREAK, *letters, WORD_BREAK]),
    ):
        excerpts = excerpts_for(corpus, term, hits, margin_ms)
        rows = excerpts.frames(LETTER_POSTERIORS).copy()
        (firsts, ends) = excerpts.windows.T
        doubts = rows.min(axis=1) / STEPS_PER_NAT
        # The head writes no break before the first word or after the last, and one in a pause.
        is_pause = excerpts.frames(PHONE_POSTERIORS)[:, 0] < _PAUSE_STEPS
        is_pause[firsts] = is_pause[ends - 1] = True
        rows[is_pause, WORD_BREAK] = rows[is_pause].min(axis=1)
        spots = Spots(np.zeros(hits.size), firsts, firsts)
        posteriors = Posteriors(rows, rows, rows[:0])
        if letters:
            spots = spot(
                posteriors, np.array(spelling), _NO_EDGES, excerpts.windows, _LETTER_WEIGHTS
            )
        costs = spots.costs.clip(0, _MOST_NATS)
        features |= {name: costs, f"root_{name}": np.sqrt(costs)}
        features[f"{name}_doubt"] = window_sums(
            doubts, np.stack([spots.firsts, spots.lasts + 1], 1)
        )
    return features | {"letters": np.full(hits.size, min(len(letters), 16.0))}


def _background(costs: Floats, depth: float) -> Floats:
    """Return what chance alone achieves, for this term in a corpus of this size."""
    typical = np.sort(costs)[round(depth * _BACKGROUND[0]) : round(depth * _BACKGROUND[1])]
    return np.full(len(costs), min(40, typical.mean() if len(typical) else costs.max(initial=0)))


def _lengths(term: Term) -> Floats:
    return np.array([len(variant.phones) for variant in term.variants], float)
