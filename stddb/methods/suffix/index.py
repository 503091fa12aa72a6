"""The suffix array (section 2.1), with a table that skips the first binary searches."""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Ints, kernel


class SuffixIndex(NamedTuple):
    text: Ints  # uint8 phones, ending in a separator
    suffixes: Ints
    buckets: Ints  # where the suffixes with each possible beginning start; see ``bucket_depth``

    @classmethod
    def build(cls, text: Ints, alphabet: int) -> "SuffixIndex":
        from pydivsufsort import divsufsort

        text = np.array(text, np.uint8)
        depth = max(1, int(np.log(max(len(text), 4) / 4) / np.log(alphabet)))
        counts = _count_beginnings(text, alphabet, depth)
        buckets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        return cls(text, divsufsort(text).astype(np.int32), buckets)

    def bucket_depth(self, alphabet: int) -> int:
        """Return how many phones a beginning has.

        They are the digits of its place in ``buckets``.
        """
        return round(np.log(len(self.buckets) - 1) / np.log(alphabet))


@kernel
def _count_beginnings(text: Ints, alphabet: int, depth: int) -> Ints:
    counts = np.zeros(alphabet**depth, np.int64)
    leading = alphabet ** (depth - 1)
    code = 0
    for position in range(len(text) - 1, -1, -1):
        code = code // alphabet + text[position] * leading
        counts[code] += 1
    return counts
