"""Tell who speaks when, and which voices of other recordings may be the same people."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stddb.audio.clock import TICKS_PER_SECOND
from stddb.audio.shared_speech import relative_levels
from stddb.runtime.arrays import Floats, Ints
from stddb.speakers.speaker_clustering import mean_vectors, speakers_of
from stddb.speakers.turns import NETWORK, Turn, numbered
from stddb.speakers.voice_units import VoiceUnits

MOST_SPEAKERS = 32
_SAME_PERSON, _DOUBT = 0.6, 4  # the cosine of two voiceprints; and a number of voices
_LONGEST_PAUSE_S = 2.0
_MARGIN_S = 0.15


class Voiceprint(NamedTuple):
    seconds: float
    embedding: Floats


class Diarization(NamedTuple):
    turns: list[Turn]
    voiceprints: dict[str, Voiceprint]  # by speaker
    asked: int | None  # how many speakers
    head: str = ""  # the fingerprint of the speaker head


def diarize(
    parts: Sequence[VoiceUnits], count: int | None, shared_powers: Floats | None = None
) -> Diarization:
    """Find that many speakers, or as many as there seem to be.

    Args:
        shared_powers: (ticks, channels), of microphones that hear each other's speakers.
    """
    if not sum(len(part.starts_s) for part in parts):
        return Diarization([], {}, count)
    joined = VoiceUnits(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((joined.starts_s, joined.channels))
    units = joined.take(order)
    labels = speakers_of(units, count, _balances(units, shared_powers))
    by_first_word = dict.fromkeys(labels[np.argsort(units.starts_s, kind="stable")].tolist())
    names = {label: numbered(n) for n, label in enumerate(by_first_word, 1)}
    seconds, means = mean_vectors(units, labels)
    voiceprints = {names[n]: Voiceprint(float(seconds[n]), means[n]) for n in names}
    return Diarization(list(_turns(units, labels, names)), voiceprints, count)


def same_voices(embeddings: Floats, others: Floats) -> list[tuple[int, int]]:
    """Return the pairs that are probably one person, the likeliest first."""
    # What all the voices of a collection share is mostly its equipment.
    shared = np.vstack([embeddings, others]).sum(axis=0) / (len(embeddings) + len(others) + _DOUBT)
    cosines = _unit(embeddings - shared) @ _unit(others - shared).T
    pairs = np.argwhere(cosines >= _SAME_PERSON)
    return pairs[np.argsort(-cosines[*pairs.T], kind="stable")].tolist()


def _balances(units: VoiceUnits, powers: Floats | None) -> Floats:
    """Return how loud each word is in each microphone, against the others."""
    if powers is None:
        return np.zeros((len(units.starts_s), 0))
    sums = np.pad(powers, ((1, 0), (0, 0))).cumsum(axis=0, dtype=float)
    ticks = (np.stack([units.starts_s, units.ends_s]) * TICKS_PER_SECOND).round().astype(int)
    firsts, ends = ticks.clip(0, len(powers))
    return relative_levels((sums[ends] - sums[firsts]).clip(0))


def _unit(rows: Floats) -> Floats:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)


def _turns(units: VoiceUnits, labels: Ints, names: dict[int, str]) -> Iterator[Turn]:
    """Yield the turns. A turn reaches a little way into the pauses around it."""
    same_channel = np.diff(units.channels) == 0
    pauses_s = np.where(same_channel, units.starts_s[1:] - units.ends_s[:-1], np.inf)
    breaks = np.flatnonzero((np.diff(labels) != 0) | (pauses_s > _LONGEST_PAUSE_S))
    margins_s = np.pad(pauses_s[breaks] / 2, 1, constant_values=np.inf).clip(0, _MARGIN_S)
    firsts = np.append(0, breaks + 1)
    lasts = np.append(breaks, len(labels) - 1)
    starts_s = (units.starts_s[firsts] - margins_s[:-1]).clip(0).round(3)
    ends_s = (units.ends_s[lasts] + margins_s[1:]).round(3)
    for first, start_s, end_s in zip(firsts, starts_s.tolist(), ends_s.tolist(), strict=True):
        yield Turn(int(units.channels[first]), start_s, end_s, names[labels[first]], NETWORK)
