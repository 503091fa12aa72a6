"""Cut speech into words, and give each the mean of its frames' voice vectors.

Speakers then change only between words, and ten hours of vectors fit in little memory.
"""

from typing import NamedTuple

import numpy as np

from stddb.acoustic.phone_states import Posteriors
from stddb.audio.clock import TICKS_PER_SECOND
from stddb.audio.vad import Segment
from stddb.features.quantise import restore_probabilities
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.runtime.arrays import Array, Bools, Floats, Ints

_SHORTEST_PAUSE_S = 0.15  # a shorter one may be the closure of a stop
_AROUND_S = 3.0
_FEWEST_PHONES = 2.5  # a second; speech has over ten
_LONGEST_S = 1.5  # of a unit, where no edge of a word is heard


class VoiceUnits(NamedTuple):
    channels: Ints
    starts_s: Floats
    ends_s: Floats
    speech_s: Floats
    vectors: Floats

    def take(self, chosen: Array) -> "VoiceUnits":
        return VoiceUnits._make(column[chosen] for column in self)


def voice_units(
    posteriors: Posteriors, vectors: Floats, segment: Segment, ticks: int
) -> VoiceUnits:
    """Return the units of voice. ``ticks`` is the length of a frame."""
    frame_s = ticks / TICKS_PER_SECOND
    is_speech = restore_probabilities(posteriors.phones[:, 0]) < 0.5
    frames = np.flatnonzero(is_speech & ~_is_music(posteriors, is_speech, frame_s))
    opens, closes = (posteriors.edge_posteriors(edge, frames) for edge in (OPENS, CLOSES))
    begins = np.diff(frames, prepend=-len(vectors) - 99) * frame_s > _SHORTEST_PAUSE_S
    phones = posteriors.phones[frames].argmin(axis=1)
    begins[1:] |= (closes[:-1] * opens[1:] > 0.15) & (phones[1:] != phones[:-1])
    places = np.arange(len(frames))
    begins |= (places - np.maximum.accumulate(places * begins)) % round(_LONGEST_S / frame_s) == 0
    bounds = np.append(np.flatnonzero(begins), len(frames))
    sums = np.pad(vectors[frames], ((1, 0), (0, 0))).cumsum(axis=0)[bounds]
    counts = np.diff(bounds)
    start_s = segment.start / TICKS_PER_SECOND
    return VoiceUnits(
        np.full(len(counts), segment.channel),
        start_s + frames[bounds[:-1]] * frame_s,
        start_s + (frames[bounds[1:] - 1] + 1) * frame_s,
        counts * frame_s,
        (np.diff(sums, axis=0) / counts[:, None]).astype(np.float32),
    )


def _is_music(posteriors: Posteriors, is_speech: Bools, frame_s: float) -> Bools:
    """A held note passes for a vowel, but it is not followed by other phones."""
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    width = round(_AROUND_S / frame_s)
    phones = 1 - restore_probabilities(posteriors.spikes[:, 0])
    spikes, sounding = (uniform_filter1d(own * 1.0, width) for own in (phones, is_speech))
    is_held = (spikes < _FEWEST_PHONES * frame_s * sounding) & (sounding > 0.5)
    return maximum_filter1d(is_held, width // 2)
