"""Train heads on cached features of the encoder. Whole clips are packed end to end in a batch."""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from stddb.acoustic import model_files
from stddb.audio.clock import to_seconds
from stddb.features.projection import discriminant_projection, principal_projection
from stddb.models import heads
from stddb.models.whisper_encoder import TICKS_PER_FRAME
from stddb.phonetics.languages import ENGLISH
from stddb.runtime.arrays import Bools, Floats, Ints
from stddb.training import task
from stddb.training.corpus import language_of
from stddb.training.encoder_cache import STEPS_PER_UNIT, Encoded
from stddb.training.head_network import HeadNetwork
from stddb.training.network import BLOCK_REACH
from stddb.training.task import ctc_loss, fast_arithmetic, frame_loss, phone_loss
from stddb.training.utterance import UNKNOWN, Labels, Utterance

CHANNELS_DROPPED = 0.15
_LETTER_WEIGHT = 1.0
_ENGLISH_WEIGHT = 0.1
_SAMPLE_UTTERANCES = 600  # that statistics of the features are taken from
_FEWEST_PAIRS = 5000  # of frames, to learn from what another voice changes


class _Example(NamedTuple):
    encoded: Encoded
    utterance: Utterance
    labels: Labels


class HeadTask:
    def __init__(
        self,
        network: HeadNetwork,
        copies: Mapping[Utterance, Sequence[Encoded]],
        *,
        is_universal: bool,
    ) -> None:
        """Set up the task. Only a universal model has the letter and English heads."""
        self.network = network
        self._copies = copies
        self._is_universal = is_universal
        self._examples: list[_Example] = []
        self._waiting: list[int] = []

    def standardise_input(self) -> None:
        sample = _evenly(list(self._copies))
        rows = np.concatenate([self._features(utterance)[::4] for utterance in sample])
        self.network.mean[:] = torch.from_numpy(rows.mean(axis=0) / STEPS_PER_UNIT)
        self.network.spread[:] = torch.from_numpy(rows.std(axis=0).clip(1) / STEPS_PER_UNIT)

    def use_labels(self, utterances: Sequence[Utterance], labels: Sequence[Labels | None]) -> None:
        self._examples = [
            _Example(encoded, utterance, label)
            for utterance, label in zip(utterances, labels, strict=True)
            if label is not None
            for encoded in self._copies[utterance]
        ]
        self._waiting = [n for n in self._waiting if n < len(self._examples)]

    def batch_loss(self, random: Generator) -> Tensor:
        examples = self._draw(random)
        packed, is_sound, spans = self._packed([e.encoded.features for e in examples], random)
        with fast_arithmetic():
            by_frame, spikes, edges, letters, english = self.network(packed, is_sound)
        targets = np.full((3, len(is_sound)), UNKNOWN, np.uint8)
        for example, span in zip(examples, spans, strict=True):
            targets[:, span] = _frame_targets(example)
        phones, word_edges, languages = torch.from_numpy(targets)
        loss = phone_loss(
            frame_loss(by_frame, phones, smoothing=0.02),
            _sequence_loss(spikes, spans, list(map(_phone_sequence, examples))),
            frame_loss(edges, word_edges),
        )
        if self._is_universal:
            spelt = _sequence_loss(letters, spans, list(map(_letter_sequence, examples)))
            loss += _LETTER_WEIGHT * spelt + _ENGLISH_WEIGHT * frame_loss(english, languages, 0.01)
        return loss / len(is_sound)

    def log_posteriors(self, utterances: Sequence[Utterance]) -> Iterator[tuple[Floats, Floats]]:
        for group in _batches([self._features(utterance) for utterance in utterances]):
            packed, is_sound, spans = self._packed(group)
            with torch.no_grad(), fast_arithmetic():
                logits = self.network(packed, is_sound)
            by_frame, spikes = (head.log_softmax(dim=1).numpy() for head in logits[:2])
            yield from ((by_frame[span], spikes[span]) for span in spans)

    def files(self, learnt: Sequence[Utterance]) -> dict[str, bytes]:
        unused = () if self._is_universal else ("letter_head", "english_head")
        state = self.network.state_dict().items()
        weights = {name: weight.numpy() for name, weight in state if not name.startswith(unused)}
        weights[heads.PROJECTION] = self._projection(learnt)
        saved = io.BytesIO()
        heads.save(saved, self.network.encoder, weights)
        network = heads.network(*heads.load(io.BytesIO(saved.getvalue())))
        return {model_files.HEADS: saved.getvalue(), model_files.NETWORK: network}

    def description(self) -> dict[str, object]:
        return {
            "frame_s": to_seconds(TICKS_PER_FRAME),
            "input": "whisper_mel",
            "context_s": heads.CONTEXT_S,
            "window_s": heads.WINDOW_S,
        }

    def _features(self, utterance: Utterance) -> Ints:
        """Return the features, with the utterance's own timing."""
        return np.concatenate([e.features for e in self._copies[utterance] if e.clip.copy == 0])

    def _draw(self, random: Generator) -> list[_Example]:
        """Draw a batch. Each example comes once before any comes again."""
        drawn: list[_Example] = []
        room = task.BATCH_FRAMES
        while True:
            self._waiting = self._waiting or random.permutation(len(self._examples)).tolist()
            example = self._examples[self._waiting[-1]]
            room -= len(example.encoded.features) + BLOCK_REACH
            if room < 0 and drawn:
                return drawn
            drawn.append(example)
            self._waiting.pop()

    def _packed(
        self, clips: Sequence[Ints], random: Generator | None = None
    ) -> tuple[Tensor, Tensor, list[slice]]:
        """Return the network's two arguments, and each clip's rows.

        ``random`` drops some channels.
        """
        starts = np.cumsum([0, *(len(clip) + BLOCK_REACH for clip in clips)]).tolist()
        spans = [slice(at, at + len(clip)) for at, clip in zip(starts, clips, strict=False)]
        # Lengths are rounded up because each new shape makes torch build new kernels.
        frames = starts[-1] + -starts[-1] % 256
        spread = self.network.spread
        packed = torch.zeros(frames, len(spread))
        is_sound = torch.zeros(frames, 1)
        for clip, span in zip(clips, spans, strict=True):
            gains = 1 / spread
            if random:
                is_kept = torch.from_numpy(random.random(len(spread)) >= CHANNELS_DROPPED)
                gains = gains * is_kept / (1 - CHANNELS_DROPPED)
            packed.numpy()[span] = clip
            is_sound[span] = 1
            packed[span].mul_(gains / STEPS_PER_UNIT).sub_(gains * self.network.mean)
        return packed[None], is_sound, spans

    def _projection(self, utterances: Sequence[Utterance]) -> Floats:
        """Fitted on speech alone, or the first axis would only tell it from silence."""
        everything, speech, differences = [], [], []
        for utterance in _evenly(utterances):
            rows, is_speech = self._inner(self._features(utterance))
            everything.append(rows)
            speech.append(rows[is_speech])
            for copy in [cached for cached in self._copies[utterance] if cached.clip.copy][:1]:
                others, is_other_speech = self._inner(copy.features)
                same = (copy.ticks() // TICKS_PER_FRAME).clip(0, len(rows) - 1)
                differences.append((others - rows[same])[is_other_speech & is_speech[same]])
        if sum(map(len, differences)) < _FEWEST_PAIRS:
            return principal_projection(np.concatenate(everything))
        return discriminant_projection(np.concatenate(speech), np.concatenate(differences))

    def _inner(self, features: Ints) -> tuple[Floats, Bools]:
        """Return the layer that spoken queries are matched by, and which of its frames
        are speech.
        """
        packed, is_sound, (span,) = self._packed([features])
        with torch.no_grad(), fast_arithmetic():
            layers = self.network.layers(packed, is_sound)
            phones = self.network.frame_head(self.network.exit_norm(layers[-1]))[0, span]
        inner = layers[heads.EMBEDDING_LAYER][0, span].float()
        return functional.layer_norm(inner, inner.shape[1:]).numpy(), phones.argmax(1).numpy() > 0


def _evenly(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    return utterances[:: len(utterances) // _SAMPLE_UTTERANCES + 1]


def _batches(clips: Sequence[Ints]) -> list[list[Ints]]:
    groups = defaultdict(list)
    for clip, end in zip(clips, np.cumsum([len(clip) for clip in clips]), strict=True):
        groups[end // task.BATCH_FRAMES].append(clip)
    return list(groups.values())


def _frame_targets(example: _Example) -> Ints:
    """Return rows of phones, word edges and languages. A lead-in is silence."""
    encoded, utterance, labels = example
    ticks = encoded.ticks()
    is_speech = (ticks >= encoded.clip.start) & (labels.phones.take(ticks, mode="clip") > 0)
    language = np.full(len(ticks), language_of(utterance.passage) == ENGLISH)
    rows = [labels.phones.take(ticks, mode="clip"), labels.edges.take(ticks, mode="clip"), language]
    return np.where(is_speech, rows, [[0], [UNKNOWN], [UNKNOWN]])


def _phone_sequence(example: _Example) -> list[int]:
    middles = example.labels.middles[example.encoded.clip.start : example.encoded.clip.end]
    return middles[middles > 0].tolist()


def _letter_sequence(example: _Example) -> Sequence[int] | None:
    """Letters have no times, so only a whole utterance can teach them."""
    _, start, end, _ = example.encoded.clip
    is_whole = end - start == example.utterance.ticks
    return example.utterance.letters if is_whole and example.utterance.letters else None


def _sequence_loss(
    logits: Tensor, spans: Sequence[slice], sequences: Sequence[Sequence[int] | None]
) -> Tensor:
    known = [
        (logits[s], sequence)
        for s, sequence in zip(spans, sequences, strict=True)
        if sequence is not None
    ]
    if not known:
        return torch.zeros(())
    clips, wanted = zip(*known, strict=True)
    return ctc_loss(pad_sequence(list(clips)), list(map(len, clips)), wanted)
