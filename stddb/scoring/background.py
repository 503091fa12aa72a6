"""The raw scores that a spoken query's hits are standardised by: those of its N best matches."""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Floats, largest
from stddb.scoring.normalisation import N_BEST

RawScores = dict[str, Floats]  # by subsystem, each (takes, places); the first chose the places
_LEAST_DEPTH = 100


class Background(NamedTuple):
    """From a sample of some speech. Those of files that have one model can be pooled."""

    scores: RawScores
    sampled_frames: int
    frames: int
    share: float = 1.0  # that this speech is, of all that is searched

    @property
    def depth(self) -> int:
        """A share of the speech holds that share of the N best."""
        return max(_LEAST_DEPTH, round(N_BEST * self.share))

    def pooled(self, other: "Background") -> "Background":
        scores = {
            name: np.hstack([by_take, other.scores[name]])
            for name, by_take in self.scores.items()
            if name in other.scores and len(by_take) == len(other.scores[name])
        }
        return Background(
            scores,
            self.sampled_frames + other.sampled_frames,
            self.frames + other.frames,
            self.share + other.share,
        ).narrowed(N_BEST)

    def narrowed(self, count: int) -> "Background":
        """Narrow it to each take's best places."""
        first = next(iter(self.scores.values()))
        kept = np.unique(np.concatenate([largest(by_take, count) for by_take in first]))
        return self._replace(
            scores={name: by_take[:, kept] for name, by_take in self.scores.items()}
        )
