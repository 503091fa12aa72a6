"""Batches of equal crops from aligned speech, so that no step is spent on padding."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from stddb.runtime.arrays import Floats
from stddb.training.network import TICKS_PER_FRAME
from stddb.training.utterance import Labels

_SILENCE_KEPT = 25  # ticks on each side of an utterance's speech
_LONG_CROP = 128
_SHORT_CROPS = (16, 32)  # as long as a spoken query, which the network must hear alone
_SHORT_SHARE = 0.15
_SLOWEST = 0.85
_FASTEST = 1.18


class Batch(NamedTuple):
    spectra: Tensor  # (crops, ticks, bands)
    frame_phones: Tensor  # (crops, frames)
    frame_edges: Tensor
    sequences: list[list[int]]  # each crop's phones


class Crops:
    def __init__(self, labelled: list[tuple[Floats, Labels]]) -> None:
        """Take pairs of an utterance's spectra and labels."""
        spectra, rows = [], []
        for spectrogram, label in labelled:
            if len(spoken := np.flatnonzero(label.phones)):
                kept = slice(max(0, spoken[0] - _SILENCE_KEPT), spoken[-1] + _SILENCE_KEPT)
                spectra.append(spectrogram[: len(label.phones)][kept])
                rows.append(np.stack(label)[:, kept])
        self._spectra = torch.from_numpy(np.concatenate(spectra))
        self._phones, self._middles, self._edges = np.concatenate(rows, axis=1)

    def draw(self, total_frames: int, random: np.random.Generator) -> Batch:
        """Random crops, each played at a random speed."""
        frames = int(random.choice(_SHORT_CROPS)) if random.random() < _SHORT_SHARE else _LONG_CROP
        count = total_frames // frames
        ticks = frames * TICKS_PER_FRAME
        speeds = np.exp(random.uniform(np.log(_SLOWEST), np.log(_FASTEST), (count, 1)))
        starts = random.integers(len(self._phones), size=(count, 1))
        places = starts + np.rint(np.arange(ticks) * speeds).astype(np.int64)
        sequences = [self._middles.take(range(row[0], row[-1] + 1), mode="wrap") for row in places]
        places %= len(self._phones)
        return Batch(
            self._spectra[torch.from_numpy(places)].float(),
            torch.from_numpy(self._phones[places[:, 1::TICKS_PER_FRAME]]).long(),
            torch.from_numpy(self._edges[places[:, 1::TICKS_PER_FRAME]]).long(),
            [middles[middles > 0].tolist() for middles in sequences],
        )
