"""Among a few written words, find the run that sounds most like a term."""

from functools import cache
from typing import NamedTuple

import numpy as np

from stddb.methods.suffix.keyword import Costs
from stddb.phonetics.costs import feature_costs
from stddb.phonetics.english import FEATURES
from stddb.runtime.arrays import Floats, Ints, kernel

_VOWEL_SHARE = 0.6  # of the usual cost, since vowels are what local ways of saying a name change


class NearestRuns(NamedTuple):
    costs: Floats  # of the edits that turn the term into all of the run
    firsts: Ints  # words
    ends: Ints


@cache
def name_costs(phones: tuple[str, ...]) -> Costs:
    costs = feature_costs(phones)
    is_vowel = np.array(["vowel" in FEATURES.get(phone, "") for phone in phones])
    gaps = costs.deletion * np.where(is_vowel, _VOWEL_SHARE, 1)
    return Costs(
        costs.substitution * np.where(is_vowel & is_vowel[:, None], _VOWEL_SHARE, 1), gaps, gaps
    )


@kernel
def nearest_runs(
    phones: Ints, words: Ints, groups: Ints, term: Ints, variants: Ints, costs: Costs
) -> NearestRuns:
    """Return each group's run of words that is nearest to any of the term's pronunciations.

    Args:
        words: (words, 2), ranges of ``phones``.
        groups: (groups, 2), ranges of ``words``.
        variants: (pronunciations, 2), ranges of ``term``.
    """
    runs = NearestRuns(np.full(len(groups), np.inf), groups[:, 0].copy(), groups[:, 0].copy())
    column = np.empty(len(term) + 1)
    for n in range(len(groups)):
        for variant in range(len(variants)):
            said = term[variants[variant, 0] : variants[variant, 1]]
            for first in range(groups[n, 0], groups[n, 1]):
                column[0] = 0
                for i in range(len(said)):
                    column[i + 1] = column[i] + costs.deletion[said[i]]
                for last in range(first, groups[n, 1]):
                    for phone in phones[words[last, 0] : words[last, 1]]:
                        diagonal = column[0]
                        column[0] += costs.insertion[phone]
                        for i in range(len(said)):
                            replaced = diagonal + costs.substitution[said[i], phone]
                            diagonal = column[i + 1]
                            gap = min(
                                diagonal + costs.insertion[phone],
                                column[i] + costs.deletion[said[i]],
                            )
                            column[i + 1] = min(replaced, gap)
                    if column[len(said)] < runs.costs[n]:
                        runs.costs[n] = column[len(said)]
                        runs.firsts[n] = first
                        runs.ends[n] = last + 1
    return runs
