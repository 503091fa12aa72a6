"""Train a whole small network on mel spectra, with no pretrained encoder."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from stddb.acoustic import model_files
from stddb.audio.clock import to_seconds
from stddb.features.projection import principal_projection
from stddb.runtime.arrays import Floats
from stddb.training import task
from stddb.training.crops import Crops
from stddb.training.network import CONTEXT_FRAMES, TICKS_PER_FRAME, PhoneNetwork
from stddb.training.onnx_files import export
from stddb.training.spectrum_augment import augment
from stddb.training.task import ctc_loss, fast_arithmetic, frame_loss, phone_loss
from stddb.training.utterance import Labels, Utterance

_PROJECTION_UTTERANCES = 300
_PROJECTION_TICKS = 900  # of each


class SpectrumTask:
    def __init__(self, network: PhoneNetwork) -> None:
        self.network = network
        self._spectra = cache(Utterance.spectra)

    def use_labels(self, utterances: Sequence[Utterance], labels: Sequence[Labels | None]) -> None:
        pairs = sorted(zip(utterances, labels, strict=True), key=lambda pair: pair[0].speaker)
        self._crops = Crops(
            [(self._spectra(u), labels) for u, labels in pairs if labels is not None]
        )

    def batch_loss(self, random: Generator) -> Tensor:
        batch = self._crops.draw(task.BATCH_FRAMES, random)
        spectra = augment(batch.spectra)
        (crops, frames) = batch.frame_phones.shape
        with fast_arithmetic():
            by_frame, spikes, edges = self.network(spectra)
        loss = phone_loss(
            frame_loss(by_frame.flatten(0, 1), batch.frame_phones.flatten(), smoothing=0.02),
            ctc_loss(spikes.transpose(0, 1), [frames] * crops, batch.sequences),
            frame_loss(edges.flatten(0, 1), batch.frame_edges.flatten()),
        )
        return loss / (crops * frames)

    def log_posteriors(self, utterances: Sequence[Utterance]) -> Iterator[tuple[Floats, Floats]]:
        for spectra in map(self._spectra, utterances):
            # Lengths are rounded up because each new shape makes torch build new kernels.
            padded = np.pad(spectra, ((0, -len(spectra) % 96), (0, 0)), mode="edge")
            with torch.no_grad(), fast_arithmetic():
                heads = self.network(torch.from_numpy(padded).float()[None])
            frames = len(spectra) // TICKS_PER_FRAME
            by_frame, spikes = (head[0, :frames].log_softmax(dim=1).numpy() for head in heads[:2])
            yield by_frame, spikes

    def files(self, learnt: Sequence[Utterance]) -> dict[str, bytes]:
        return {model_files.NETWORK: export(self.network, self._projection(learnt))}

    def description(self) -> dict[str, object]:
        return {
            "frame_s": to_seconds(TICKS_PER_FRAME),
            "input": "log_mel",
            "context_s": to_seconds(CONTEXT_FRAMES * TICKS_PER_FRAME),
        }

    def _projection(self, utterances: Sequence[Utterance]) -> Floats:
        """Fitted on speech alone, or the first axis would only tell it from silence."""
        network = self.network
        everything = []
        speech = []
        for utterance in utterances[:: len(utterances) // _PROJECTION_UTTERANCES + 1]:
            ticks = min(_PROJECTION_TICKS, utterance.ticks // TICKS_PER_FRAME * TICKS_PER_FRAME)
            spectra = torch.from_numpy(self._spectra(utterance)[None, :ticks]).float()
            with torch.no_grad():
                layers = network.layers(spectra)
                is_speech = network.heads(layers[-1])[0][0].argmax(dim=1).numpy() > 0
                everything.append(network.inner(layers)[0].numpy())
            speech.append(everything[-1][is_speech])
        has_speech = sum(map(len, speech)) > sum(map(len, everything)) / 10
        return principal_projection(np.concatenate(speech if has_speech else everything))
