"""What the words that were written at each candidate say of a term.

A recogniser that writes a common word there is good evidence against the term. One that writes a
rarity with nearly its sounds has probably heard it, and could not spell it.
"""

from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein, Prefix

from stddb.acoustic.spotting import Pronunciations, spot_each
from stddb.layers.corpus import Corpus, WordCount
from stddb.layers.written_words import WrittenWords, texts_by_code, words_at
from stddb.phonetics.costs import FULL_ERROR
from stddb.phonetics.language_model import english_rarity
from stddb.phonetics.nearest_run import name_costs, nearest_runs
from stddb.phonetics.normalisation import plain_letters
from stddb.runtime.arrays import Floats, Ints, concatenated_ranges, sums_by
from stddb.scoring.calibration import Features
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import sigmoid
from stddb.search.access.pauses import excerpts_for
from stddb.search.term import Term

_MOST_VARIANTS = 5
_GRAZE_MS = 20
_MARGIN_MS = 240
_MOST_NATS = 60.0
_OF_A_SPELLING = "same_letters", "same_stem", "rival_rarity", "rival_capitals", "rival_rate"
_UNCOUNTED = WordCount(1, 0)
_RARE, _RARE_RIVAL = 0.6, 0.5
SPELLING = "spelling"  # a number for each, which no scorer weighs


class WrittenRuns(NamedTuple):
    """At each place, the run of written words that sounds most like the term. It may be empty."""

    words: WrittenWords
    firsts: Ints
    sizes: Ints
    costs: Floats  # of editing, a phone of the term; an unrelated phone costs 1

    @classmethod
    def at(cls, corpus: Corpus, term: Term, places: Hits) -> "WrittenRuns":
        words, owners = words_at(corpus, places.widened(-_GRAZE_MS))
        bounds = np.searchsorted(words.groups, np.arange(len(owners) + 1))
        variants = term.variants[:_MOST_VARIANTS]
        sought = Pronunciations.of(variants, np.arange(len(variants)))
        runs = nearest_runs(
            words.said.phones,
            words.said.bounds,
            np.stack([bounds[:-1], bounds[1:]], axis=1),
            sought.phones,
            sought.bounds,
            name_costs(corpus.settings.speller.phones),
        )
        worst_first = np.argsort(-runs.costs, kind="stable")
        firsts, sizes = np.zeros((2, places.size), np.int64)
        costs = np.ones(places.size)
        firsts[owners[worst_first]] = runs.firsts[worst_first]
        sizes[owners[worst_first]] = (runs.ends - runs.firsts)[worst_first]
        costs[owners[worst_first]] = runs.costs[worst_first] / (FULL_ERROR * sought.lengths[0])
        return cls(words, firsts, sizes, costs.clip(max=1))

    def take(self, rows: Ints) -> "WrittenRuns":
        return WrittenRuns(self.words, self.firsts[rows], self.sizes[rows], self.costs[rows])

    def each_word(self) -> tuple[WrittenWords, Ints]:
        """Return the words of all the runs, and the place of each."""
        words = self.words.take(concatenated_ranges(self.firsts, self.sizes))
        return words, np.arange(len(self.sizes)).repeat(self.sizes)

    def confidences(self) -> Floats:
        """Return that of each run's least sure word; 1, if it has none."""
        words, owners = self.each_word()
        least = np.ones(len(self.sizes))
        np.minimum.at(least, owners, words.places.scores)
        return least


def rival_features(corpus: Corpus, term: Term, places: Hits, runs: WrittenRuns) -> Features:
    """Measure places that are scored by their sound. The shipped scorers store these names."""
    words, owners = runs.each_word()
    phones = len(term.variants[0].phones)
    lengths = sums_by(owners, words.said.lengths, places.size).astype(int)
    shared_ms = np.minimum(words.places.ends_ms, places.ends_ms[owners])
    shared_ms -= np.maximum(words.places.starts_ms, places.starts_ms[owners])
    shared_ms = sums_by(owners, shared_ms.clip(0), places.size)
    written_ms = sums_by(owners, words.places.ends_ms - words.places.starts_ms, places.size)
    codes = words.codes.tolist()
    ends = np.cumsum(runs.sizes).tolist()
    spellings: dict[tuple[int, ...], int] = {}
    alike = np.array(
        [
            spellings.setdefault(tuple(codes[end - size : end]), len(spellings))
            for end, size in zip(ends, runs.sizes.tolist(), strict=True)
        ],
        int,
    )
    by_spelling = _spelling_features(corpus, term, list(spellings))
    return {
        "edit_cost": runs.costs,
        "root_edit_cost": np.sqrt(runs.costs),
        "whole_edit_cost": (runs.costs * phones).clip(max=6),
        "longer": (lengths - phones).clip(0, 5),
        "shorter": (phones - lengths).clip(0, 5),
        "more_words": (runs.sizes - term.word_count).clip(-1, 2),
        "rival_confidence": runs.confidences() * (runs.sizes > 0),
        "covered": (shared_ms / (places.ends_ms - places.starts_ms).clip(1)).clip(max=1),
        "contained": shared_ms / written_ms.clip(1),
        "rival_cost": _sound_costs(corpus, term, places, words, lengths),
        # A recogniser tends to misspell a name in the same way each time.
        SPELLING: alike,
        "heard_alike": (sums_by(alike, places.scores, 0) / np.bincount(alike))[alike],
        "count_alike": np.log(np.bincount(alike))[alike],
        **dict(zip(_OF_A_SPELLING, by_spelling[alike].T, strict=True)),
    }


def pooled_by_spelling(logits: Floats, features: Features) -> Floats:
    """Let a likely place of a name vouch for the others where it was misspelt in the same way."""
    is_name = (features["rarity"] > _RARE) & (features["rival_rarity"] > _RARE_RIVAL)
    is_name &= (features["rival_capitals"] > 0.5) & (features["count"] < 0.5)
    rows = np.flatnonzero(is_name & (features["contained"] > 0.5))
    spellings = features[SPELLING][rows].astype(int)
    best = np.full(len(logits), -np.inf)
    np.maximum.at(best, spellings, logits[rows])
    pooled = logits.copy()
    pooled[rows] += sigmoid(2 * best[spellings]) * (best[spellings] - logits[rows])
    return pooled


def _sound_costs(
    corpus: Corpus, term: Term, places: Hits, words: WrittenWords, lengths: Ints
) -> Floats:
    """Return what the written words cost against the sound, in nats."""
    rows = concatenated_ranges(words.said.bounds[:, 0], words.said.lengths)
    bounds = np.stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)], axis=1)
    said = Pronunciations(words.said.phones[rows], words.said.edges[rows], bounds)
    excerpts = excerpts_for(corpus, term, places, _MARGIN_MS)
    return spot_each(excerpts.posteriors(), said, excerpts.windows).costs.clip(0, _MOST_NATS)


def _spelling_features(corpus: Corpus, term: Term, runs: list[tuple[int, ...]]) -> Floats:
    """Return shape (runs, features). A number that was written in figures counts as common."""
    texts = texts_by_code(corpus)
    counts = corpus.written_words()
    spellings = {plain_letters(reading) for reading in term.readings}
    hours = max(corpus.seconds() / 3600, 1)
    rows = []
    for codes in runs:
        words = [texts.get(code, "one") for code in codes] or ["the"]
        written = plain_letters(words)
        rarest = counts.get(max(words, key=english_rarity), _UNCOUNTED)
        rows.append(
            (
                max(Levenshtein.normalized_similarity(own, written) for own in spellings),
                max(
                    Prefix.similarity(s, written) / min(len(s), len(written) or 1)
                    for s in spellings
                ),
                max(map(english_rarity, words)),
                rarest.capitals / rarest.times,
                np.log1p(rarest.times / hours),
            )
        )
    return np.array(rows).reshape(-1, len(_OF_A_SPELLING))
