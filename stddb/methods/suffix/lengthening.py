"""Iterative lengthening (section 2.3): search again and again with a rising threshold."""

import numpy as np

from stddb.methods.suffix import division
from stddb.methods.suffix.confirm import Matches, Regions, confirm
from stddb.methods.suffix.index import SuffixIndex
from stddb.methods.suffix.keyword import Keyword
from stddb.methods.suffix.tree import search_tree
from stddb.runtime.arrays import Ints
from stddb.runtime.parallel import core_count, even_slices, parallel_map

_SUB_KEYWORD_LENGTH = 6
_TEXT_PHONES_PER_STEP = 8  # one step on the tree takes about as long as scanning this many
_WORTH_A_THREAD = 2000  # regions


class KeywordSearch:
    """One keyword against one index. Each search teaches the next how to share its threshold.

    Whatever the options, the matches are those of a brute-force scan.

    Args:
        parts: the number of sub-keywords; by default, one for each six phones.
        required: how many of them must be found near each other (the paper's m).
        optimal: share the threshold by equation 7, and not equally. Only for ``required=1``.
        within: search these regions alone.
        step_budget: the work on the tree after which a plain scan is the quicker way.
        ceiling: the highest threshold that will be asked, so that one scan serves them all.
    """

    def __init__(
        self,
        index: SuffixIndex,
        keyword: Keyword,
        *,
        parts: int | None = None,
        required: int = 1,
        optimal: bool = True,
        within: Regions | None = None,
        step_budget: int | None = None,
        ceiling: int = 0,
    ) -> None:
        self._index = index
        self._keyword = keyword
        self._optimal = optimal
        parts = min(keyword.length, parts or max(1, round(keyword.length / _SUB_KEYWORD_LENGTH)))
        self._required = min(required, parts)
        self._offsets = division.divide(keyword.length, parts)
        self._parts = list(map(keyword.part, self._offsets, self._offsets[1:]))
        self._within = within or Regions(np.array([0]), np.array([len(index.text)]))
        size = int((self._within.highs - self._within.lows).sum())
        self._budget = size // _TEXT_PHONES_PER_STEP if step_budget is None else step_budget
        self._last: tuple[Ints, Ints] | None = None
        self._ceiling = ceiling
        self._scanned: Matches | None = None
        self.candidates = 0  # found so far by the sub-keywords

    def matches(self, threshold: int) -> Matches:
        regions = self._candidate_regions(threshold)
        if regions is None:
            self._budget = 0  # a higher threshold would only be worse
            if self._scanned is None or threshold > self._ceiling:
                self._ceiling = max(self._ceiling, threshold)
                self._scanned = self._confirm(self._ceiling, self._within)
            return Matches._make(
                column[self._scanned.distances <= threshold] for column in self._scanned
            )
        starts, distances = self._confirm(threshold, regions)
        lows, highs = self._within
        inside = np.searchsorted(lows, starts, "right") > np.searchsorted(highs, starts, "right")
        return Matches(starts[inside], distances[inside])

    def _candidate_regions(self, threshold: int) -> Regions | None:
        thresholds = self._share(threshold)
        pairs = list(zip(self._parts, thresholds.tolist(), strict=True))
        # A sub-keyword that may be deleted whole matches everywhere.
        if self._budget == 0 or any(part.deletion.sum() <= limit for part, limit in pairs):
            return None
        budget = self._budget // len(pairs)
        searched = parallel_map(lambda pair: search_tree(self._index, *pair, budget), pairs)
        found = [positions for positions in searched if positions is not None]
        if len(found) < len(pairs):
            return None
        self._last = thresholds, np.array([len(positions) for positions in found])
        self.candidates += sum(map(len, found))
        if len(found) == 1:
            return division.regions_around(found[0], 0, 0)
        return division.filter_candidates(
            [
                positions - int(offset)
                for positions, offset in zip(found, self._offsets[:-1], strict=True)
            ],
            threshold // int(self._keyword.insertion.min()),
            threshold // int(self._keyword.deletion.min()),
            self._required,
        )

    def _share(self, threshold: int) -> Ints:
        if self._optimal and self._required == 1 and self._last is not None:
            return division.optimal_thresholds(threshold, *self._last)
        return division.equal_thresholds(threshold, len(self._parts), self._required)

    def _confirm(self, threshold: int, regions: Regions) -> Matches:
        if len(regions.lows) < _WORTH_A_THREAD:
            return confirm(self._index.text, self._keyword, threshold, regions)
        shares = [
            Regions(regions.lows[share], regions.highs[share])
            for share in even_slices(len(regions.lows), core_count())
        ]
        found = parallel_map(
            lambda share: confirm(self._index.text, self._keyword, threshold, share), shares
        )
        return Matches(*map(np.concatenate, zip(*found, strict=True)))
