"""A small learnt scorer: logistic regression, with one hidden layer beside it."""

import io
import zipfile
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Array, Floats
from stddb.scoring.calibration import Features


class Scorer(NamedTuple):
    names: Array  # of the features
    lows: Floats  # (features,): the range that it learnt from, beyond which it is not trusted
    highs: Floats
    hidden: Floats  # (features + 1, units); the last row is added
    output: Floats  # (features + units + 1,): of the features, the units and a one

    @classmethod
    def parse(cls, data: bytes) -> "Scorer":
        """Parse a scorer's file. Raises ValueError with the cause."""
        try:
            with np.load(io.BytesIO(data)) as arrays:
                scorer = cls(**arrays)
            scorer.logits({name: np.zeros(1) for name in scorer.names.tolist()})
        except (OSError, EOFError, TypeError, IndexError, zipfile.BadZipFile) as error:
            raise ValueError("it is damaged") from error
        return scorer

    def serialised(self) -> bytes:
        np.savez(file := io.BytesIO(), **self._asdict())
        return file.getvalue()

    def logits(self, features: Features) -> Floats:
        rows = np.column_stack([features[name] for name in self.names.tolist()])
        rows = rows.clip(self.lows, self.highs)
        units = np.tanh(rows @ self.hidden[:-1] + self.hidden[-1])
        return np.hstack([rows, units]) @ self.output[:-1] + self.output[-1]
