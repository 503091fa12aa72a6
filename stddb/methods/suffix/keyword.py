"""A keyword as the costs of matching it."""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Ints

SEPARATOR = 0
UNREACHABLE = 1 << 20


class Costs(NamedTuple):
    """Whole-number edit costs. Rows are the keyword's phones; columns are the text's."""

    substitution: Ints
    deletion: Ints  # a keyword phone that the text lacks; at least 1
    insertion: Ints  # a text phone that the keyword lacks; at least 1


class Keyword(NamedTuple):
    substitution: Ints  # (text phones, keyword length)
    deletion: Ints  # (keyword length,)
    insertion: Ints  # (text phones,)

    @classmethod
    def of(cls, phones: Ints, costs: Costs) -> "Keyword":
        substitution = np.array(costs.substitution[phones].T, np.int32, order="C")
        insertion = costs.insertion.astype(np.int32)
        substitution[SEPARATOR] = insertion[SEPARATOR] = UNREACHABLE
        return cls(substitution, costs.deletion[phones].astype(np.int32), insertion)

    @property
    def length(self) -> int:
        return len(self.deletion)

    def part(self, start: int, end: int) -> "Keyword":
        substitution = np.ascontiguousarray(self.substitution[:, start:end])
        return Keyword(substitution, self.deletion[start:end], self.insertion)
