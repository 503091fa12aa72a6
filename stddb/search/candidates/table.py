"""The table that passes from stage to stage: places with scores, and named columns."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.runtime.arrays import Array, Floats
from stddb.scoring.hits import Hits

_ALL = slice(None)


class Columns(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise StddbError(
            f"no stage wrote the column {name!r}; does the model's folder misspell it?"
        )


class Candidates(NamedTuple):
    """Each column has a row for each place. A place's score is the latest stage's verdict."""

    places: Hits = Hits.joined([])
    columns: Columns = Columns()

    @property
    def size(self) -> int:
        return self.places.size

    def take(self, rows: Array | slice) -> "Candidates":
        columns = Columns({name: values[rows] for name, values in self.columns.items()})
        return Candidates(self.places.take(rows), columns)

    def scored(self, scores: Floats, rows: Array | slice = _ALL) -> "Candidates":
        """Return it with new scores for those rows."""
        (updated := self.places.scores.astype(float))[rows] = scores
        return self._replace(places=self.places.scored(updated))

    def with_columns(self, new: Mapping[str, Any], rows: Array | slice = _ALL) -> "Candidates":
        """Return it with more columns, which are zero outside those rows."""
        columns = Columns(self.columns)
        for name, values in new.items():
            columns[name] = np.zeros((self.size, *np.shape(values)[1:]), np.result_type(values))
            columns[name][rows] = values
        return self._replace(columns=columns)
