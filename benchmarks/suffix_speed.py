"""The suffix array on 24 million phones, beside an edlib scan, on one core each.

The text is sampled from the bundled model's phone bigram. Each term is planted five times, with
one phone in five changed, dropped or added. Both sides allow that many edits at unit cost, and
must agree on the best distance. The same searches are then run with distinctive-feature costs,
to fit equation 6's constant and to compare optimal thresholds with equal ones.
"""

import os
from statistics import median

import edlib
import numpy as np

from benchmarks.common import timed
from stddb.layers.model import Model
from stddb.methods.suffix.confirm import Matches
from stddb.methods.suffix.index import SuffixIndex
from stddb.methods.suffix.keyword import Costs, Keyword
from stddb.methods.suffix.lengthening import KeywordSearch
from stddb.methods.suffix.tree import search_tree
from stddb.models.catalogue import BUNDLED_FOLDER
from stddb.phonetics.costs import feature_costs
from stddb.phonetics.english import PHONES
from stddb.runtime.arrays import Floats, Ints

_TERMS_OF_EACH_LENGTH = 10
_MEAN_ERROR = 6  # what one edit costs, on average, by distinctive features


def sample(chances: Floats, rows: int, length: int, random: np.random.Generator) -> Ints:
    """Chains of phones from 1, side by side."""
    table = np.array(
        [np.searchsorted(row.cumsum(), (np.arange(4096) + 0.5) / 4096) for row in chances]
    )
    phones = np.zeros((length + 1, rows), np.uint8)
    for n in range(length):
        phones[n + 1] = table[phones[n], random.integers(4096, size=rows)] + 1
    return phones[1:].T


def misheard(term: Ints, random: np.random.Generator) -> list[int]:
    phones = term.tolist()
    for place in sorted(random.choice(len(term), len(term) // 5, replace=False), reverse=True):
        other = int(random.integers(1, len(PHONES)))
        phones[place : place + 1] = [[other], [], [other, phones[place]]][random.integers(3)]
    return phones


def lengthened(search: KeywordSearch, thresholds: Ints) -> Matches:
    return [search.matches(int(threshold)) for threshold in thresholds][-1]


def beside_edlib(index: SuffixIndex, terms: list[Ints]) -> None:
    ones, text = np.ones(len(PHONES), int), index.text.tobytes()
    unit_costs = Costs(1 - np.eye(len(PHONES), dtype=int), ones, ones)
    print("phones  edlib ms  ours ms  times as fast")
    for length in sorted(set(map(len, terms))):
        theirs, ours, edits = [], [], length // 5
        for term in (term for term in terms if len(term) == length):
            scanned, seconds = timed(edlib.align, term.tobytes(), text, "HW", "distance", edits)
            theirs.append(seconds)
            matches, seconds = timed(
                KeywordSearch(index, Keyword.of(term, unit_costs)).matches, edits
            )
            ours.append(seconds)
            if len(matches.starts) < 5 or matches.distances.min() != scanned["editDistance"]:
                raise SystemExit(f"the two searches disagree on {term}")
        their_s, our_s = median(theirs), median(ours)
        print(f"{length:6}{1000 * their_s:10.0f}{1000 * our_s:9.1f}{their_s / our_s:15.0f}")


def with_feature_costs(index: SuffixIndex, terms: list[Ints]) -> None:
    keywords = [Keyword.of(term, feature_costs(PHONES)) for term in terms]
    thresholds, slopes = np.arange(3, 11), []
    for keyword in keywords:
        found = [search_tree(index, keyword.part(0, 6), int(t), 10**9) for t in thresholds]
        slopes.append(
            np.polyfit(thresholds, np.log1p([len(f) for f in found if f is not None]), 1)[0]
        )
    print(f"equation 6, for feature costs: a = {np.mean(slopes):.2f}")
    totals = {optimal: np.zeros(2) for optimal in (False, True)}
    for keyword in keywords:
        thresholds = np.linspace(0, _MEAN_ERROR * keyword.length // 5, 4)
        for optimal, total in totals.items():
            search = KeywordSearch(index, keyword, optimal=optimal)
            total += timed(lengthened, search, thresholds)[1], search.candidates
    for optimal, (seconds, candidates) in totals.items():
        means = (
            f"{1000 * seconds / len(terms):.1f} ms and {candidates / len(terms):,.0f} candidates"
        )
        print(f"{'optimal' if optimal else 'equal'} thresholds, four rounds: {means} a term")
    print(
        "optimal saves {:.0%} of the time and {:.0%} of the candidates".format(
            *1 - totals[True] / totals[False]
        )
    )


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    random = np.random.default_rng(0)
    chances = np.exp(-Model.from_folder(BUNDLED_FOLDER).statistics.bigram[:, 1:])
    chances /= chances.sum(axis=1, keepdims=True)
    rows = sample(chances, 24_000, 1000, random).copy()
    terms = [
        t.copy() for n in range(10, 19) for t in sample(chances, _TERMS_OF_EACH_LENGTH, n, random)
    ]
    for row, term in zip(random.permutation(len(rows)), terms * 5, strict=False):
        phones = misheard(term, random)
        rows[row, 500 : 500 + len(phones)] = phones
    index, seconds = timed(SuffixIndex.build, np.append(rows, 0), len(PHONES))
    print(f"indexed {rows.size:,} phones in {seconds:.1f} s")
    KeywordSearch(index, Keyword.of(terms[0], feature_costs(PHONES))).matches(3)  # compiles
    beside_edlib(index, terms)
    with_feature_costs(index, terms)


if __name__ == "__main__":
    main()
