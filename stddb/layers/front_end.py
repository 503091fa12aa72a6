"""Samples in, stored frames out. A database keeps its front end and runs queries through it."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from stddb.acoustic import model_files
from stddb.acoustic.network import EMBEDDING, HEADS, VOICE
from stddb.acoustic.phone_decoder import TimedPhones, decode
from stddb.acoustic.phone_lattice import decode_lattice
from stddb.acoustic.phone_states import Posteriors
from stddb.acoustic.speaker_head import SpeakerHead
from stddb.acoustic.tuning import Tuning
from stddb.audio.clock import SAMPLES_PER_TICK, to_milliseconds
from stddb.features.mfcc import MfccSettings, mfcc
from stddb.features.quantise import (
    STEPS_PER_NAT,
    quantise_logits,
    quantise_values,
)
from stddb.layers.model import Model
from stddb.methods.lattice.graph import Lattice
from stddb.runtime.arrays import Floats, Ints

MFCC = "mfcc"
PHONE_POSTERIORS = "phone_posteriors"
POSTERIORS = PHONE_POSTERIORS, "spike_posteriors", "edge_posteriors"
LETTER_POSTERIORS = "letter_posteriors"
ENGLISH_POSTERIORS = "english_posteriors"
_TICKS_PER_FRAME_WITHOUT_A_MODEL = 3

Frames = dict[str, Ints]  # by kind; each uint8, (frames, width)


@dataclass(frozen=True)
class FrontEnd:
    model: Model | None
    mfcc_settings: MfccSettings = field(default_factory=MfccSettings)
    projection: Floats | None = None  # of an embedding that is not centred: its last row is added

    @property
    def ticks_per_frame(self) -> int:
        if self.model is None:
            return _TICKS_PER_FRAME_WITHOUT_A_MODEL
        return self.model.description.ticks_per_frame

    @property
    def frame_ms(self) -> int:
        return to_milliseconds(self.ticks_per_frame)

    @property
    def context_frames(self) -> int:
        """How far the sound on either side of a frame can change it."""
        return round(self.model.description.context_s * 1000 / self.frame_ms) if self.model else 0

    @property
    def has_phones(self) -> bool:
        return self.model is not None and bool(self.model.description.phones)

    @property
    def tuning(self) -> Tuning:
        return self.model.tuning if self.model else Tuning()

    @property
    def speaker_head(self) -> SpeakerHead | None:
        return self.model.network.speaker_head if self.model and self.has_phones else None

    @property
    def identity(self) -> Hashable:
        """Equal for two front ends only if they give the same frames and raw scores."""
        projection = None if self.projection is None else self.projection.tobytes()
        return (
            self.model and self.model.identity,
            repr((self.mfcc_settings, self.tuning)),
            projection,
        )

    def load(self) -> None:
        """Read now all that ``frames`` and ``phones`` would read when first called."""
        if self.model is not None:
            _ = self.model.network, self.has_phones and self.model.statistics

    def phones(self, frames: Frames) -> TimedPhones:
        return decode(posteriors(frames), self.bigram)

    def lattice(self, frames: Frames, density: float) -> Lattice:
        return decode_lattice(posteriors(frames), self.bigram, self.frame_ms, density)

    @property
    def bigram(self) -> Floats:
        if self.model is None or not self.has_phones:
            raise ValueError("this front end hears no phones")
        return self.model.statistics.bigram

    def frames(self, samples: Floats, before: int = 0, after: int = 0) -> Frames:
        """Frames of the samples, less ``before`` and ``after`` frames that are only context."""
        return self.frames_and_voice(samples, before, after)[0]

    def frames_and_voice(
        self, samples: Floats, before: int = 0, after: int = 0
    ) -> tuple[Frames, Floats | None]:
        """Return the frames, with the speaker head's vector for each.

        Those vectors are never stored.
        """
        size, count = self._frame_size_and_count(samples)
        samples = np.pad(samples, (0, max(0, count * size - len(samples))))[: count * size]
        kept = samples[before * size : (count - after) * size]
        frames = {MFCC: quantise_values(mfcc(kept, self.ticks_per_frame, self.mfcc_settings))}
        outputs = {
            role: rows[before : count - after] for role, rows in self.outputs(samples).items()
        }
        if (embedding := outputs.get(EMBEDDING)) is not None:
            if self.projection is not None:
                embedding = embedding @ self.projection[:-1] + self.projection[-1]
            frames[EMBEDDING] = quantise_values(embedding)
        for kind, head in zip(
            (*POSTERIORS, LETTER_POSTERIORS, ENGLISH_POSTERIORS), HEADS, strict=True
        ):
            if head in outputs:
                frames[kind] = quantise_logits(outputs[head])
        return frames, outputs.get(VOICE)

    def example_frames(self, samples: Floats) -> Frames:
        """Return the frames of a spoken query, which some networks need silence after."""
        size, count = self._frame_size_and_count(samples)
        fewest = round(1000 * self.tuning.shortest_example_s / self.frame_ms)
        padded = np.pad(samples, (0, max(0, fewest * size - len(samples))))
        return self.frames(padded, after=max(0, fewest - count))

    def _frame_size_and_count(self, samples: Floats) -> tuple[int, int]:
        size = self.ticks_per_frame * SAMPLES_PER_TICK
        return size, max(1, round(len(samples) / size))

    def outputs(self, samples: Floats) -> dict[str, Floats]:
        if self.model is None:
            return {}
        with self.model.blaming(model_files.NETWORK):
            return self.model.network.run(samples)


def speech_weights(phone_posteriors: Ints) -> Floats:
    """Return each frame's weight.

    The English head learnt nothing of silence, whose frames therefore hardly count.
    """
    return (phone_posteriors[:, 0] > STEPS_PER_NAT) + 1e-3


def posteriors(frames: Frames) -> Posteriors:
    absent = np.zeros((0, 1), np.uint8)
    return Posteriors(*(frames.get(kind, absent) for kind in POSTERIORS))
