"""Tell who speaks when, from the voice vectors of a recording's words.

The speech is first split into too many voices. A hidden Markov model then gives each word to one
of them, and the two voices that are most alike are merged, until no two are alike. Every step
takes time in proportion to the words. The settings were chosen by benchmarks/speakers.py.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stddb.arrays import Array, Floats, Ints, kernel
from stddb.recognizers.turns import NETWORK, Turn, numbered
from stddb.recognizers.voice_units import VoiceUnits

MOST_SPEAKERS = 32
_WINDOW_S = 1.5  # of speech; over this much, the head's noise has about unit variance
_MOST_SEEDING_WINDOWS, _WINDOWS_A_SEED, _MOST_SEEDS = 2000, 4, 40
_FARTHEST = 1.3  # times the usual distance of a word from the mean
_SHARPNESS = 1.2  # of the likelihoods
_CHANGE_NATS, _PAUSE_S = 12.0, 0.3  # a change of speaker costs less after a pause
_NEARBY_S = 3.0
_SAME_VOICE, _ENOUGH_S = 660.0, 30.0  # see ``_nearest_voices``
_LEAST_SPEECH_S, _SHORTEST_TURN_S, _SHARE_IN_TURNS = 2.5, 1.2, 0.6
_SAME_PERSON, _DOUBT = 0.6, 4  # the cosine of two voiceprints; and a number of voices
_LONGEST_PAUSE_S, _MARGIN_S = 2.0, 0.15


class Voiceprint(NamedTuple):
    seconds: float
    embedding: Floats


class Diarization(NamedTuple):
    turns: list[Turn]
    voiceprints: dict[str, Voiceprint]  # by speaker
    asked: int | None  # how many speakers
    head: str = ""  # the fingerprint of the speaker head


def diarize(parts: Sequence[VoiceUnits], count: int | None) -> Diarization:
    """Find that many speakers, or as many as there seem to be."""
    if not sum(len(part.starts_s) for part in parts):
        return Diarization([], {}, count)
    joined = VoiceUnits(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((joined.starts_s, joined.channels))
    units = joined.take(order)
    labels = _speakers_of(_normalised(units), count)
    by_first_word = dict.fromkeys(labels[np.argsort(units.starts_s, kind="stable")].tolist())
    names = {label: numbered(n) for n, label in enumerate(by_first_word, 1)}
    seconds, means = _means(units, labels)
    voiceprints = {names[n]: Voiceprint(float(seconds[n]), means[n]) for n in names}
    return Diarization(list(_turns(units, labels, names)), voiceprints, count)


def same_voices(embeddings: Floats, others: Floats) -> list[tuple[int, int]]:
    """Return the pairs that are probably one person, the likeliest first."""
    # What all the voices of a collection share is mostly its equipment.
    shared = np.vstack([embeddings, others]).sum(axis=0) / (len(embeddings) + len(others) + _DOUBT)
    cosines = _unit(embeddings - shared) @ _unit(others - shared).T
    pairs = np.argwhere(cosines >= _SAME_PERSON)
    return pairs[np.argsort(-cosines[*pairs.T], kind="stable")].tolist()


def _normalised(units: VoiceUnits) -> VoiceUnits:
    """Centre the vectors, and draw in the far ones, which are mostly noises."""
    vectors = units.vectors - _means(units, np.zeros(len(units.vectors), int))[1]
    reach = np.linalg.norm(vectors, axis=1) * np.sqrt(units.speech_s) + 1e-9
    vectors *= np.minimum(1, _FARTHEST * np.median(reach) / reach)[:, None]
    return units._replace(vectors=vectors)


def _speakers_of(units: VoiceUnits, count: int | None) -> Ints:
    labels, fewest = _seeds(units, count or 1), count or 1
    while True:
        for _ in range(2):
            relabelled = _resegmented(units, labels)
            labels = relabelled if relabelled.max() + 1 >= fewest else labels
        if labels.max() + 1 <= fewest:
            return labels
        (merged, kept), is_one_voice = _nearest_voices(units, labels)
        if count is None and not is_one_voice:
            return labels
        labels = _renumbered(np.where(labels == merged, kept, labels))


def _nearest_voices(units: VoiceUnits, labels: Ints) -> tuple[tuple[int, int], bool]:
    """Return the pair to merge next, and whether they seem to be one voice."""
    seconds, means = _means(units, labels)
    channels = np.zeros(len(seconds), int)
    channels[labels] = units.channels
    first, second = np.triu_indices(len(seconds), 1)
    squares = ((means[first] - means[second]) ** 2).sum(axis=1)
    evidence_s = 1 / (1 / seconds[first] + 1 / seconds[second])
    residuals = ((units.vectors - means[labels]) ** 2).mean(axis=1) * units.speech_s / _WINDOW_S
    # Little speech gives far means by chance. But one voice varies too, however long it speaks.
    separations = squares / (residuals.mean() + 1e-9) * np.sqrt(evidence_s.clip(max=_ENOUGH_S))
    # Breaths and drawn-out words resemble each other too, but never make a turn of any length.
    runs = np.append(0, np.diff(labels) != 0).cumsum()
    in_turns = np.bincount(runs, units.speech_s)[runs] >= _SHORTEST_TURN_S
    turns_s = np.bincount(labels, units.speech_s * in_turns)
    is_no_voice = turns_s < np.maximum(_LEAST_SPEECH_S, _SHARE_IN_TURNS * seconds)
    is_slight = is_no_voice[first] | is_no_voice[second]
    is_apart = channels[first] != channels[second]
    is_one = ((separations < _SAME_VOICE) | is_slight) & ~is_apart
    best = np.lexsort((separations, ~is_one, is_apart))[0]
    return (first[best], second[best]), is_one[best]


def _seeds(units: VoiceUnits, fewest: int) -> Ints:
    """Cluster short windows of each channel. Of a long recording, only some windows are taken."""
    from scipy.cluster.hierarchy import fcluster, linkage

    labels = np.zeros(len(units.starts_s), int)
    for channel in np.unique(units.channels):
        heard = units.take(units.channels == channel)
        vectors = _means(heard, windows := _renumbered(heard.speech_s.cumsum() // _WINDOW_S))[1]
        sample = vectors[:: len(vectors) // _MOST_SEEDING_WINDOWS + 1]
        count = max(2 * fewest, min(_MOST_SEEDS, len(sample) // _WINDOWS_A_SEED))
        groups = np.zeros(1, int)
        if len(sample) > 1:
            groups = _renumbered(fcluster(linkage(sample, "ward"), count, "maxclust"))
        centres = np.eye(groups.max() + 1)[groups].T @ sample / np.bincount(groups)[:, None]
        nearest = _fits(vectors, centres).argmax(axis=1)
        labels[units.channels == channel] = labels.max() + 1 + nearest[windows]
    return _renumbered(labels)


def _resegmented(units: VoiceUnits, labels: Ints) -> Ints:
    """A word's own voice is taken without the words near it, or it would vouch for itself."""
    seconds, means = _means(units, labels)
    fits = _fits(units.vectors, means)
    groups = _renumbered(units.speech_s.cumsum() // _NEARBY_S * len(means) + labels)
    voices = np.zeros(groups.max() + 1, int)
    voices[groups] = labels
    near_s, near = _means(units, groups)
    rest = means[voices] * seconds[voices, None] - near * near_s[:, None]
    rest = (rest / (seconds[voices] - near_s + 0.1)[:, None]).astype(np.float32)
    products = np.einsum("ij,ij->i", units.vectors, rest[groups])
    fits[np.arange(len(labels)), labels] = products - (rest**2).sum(axis=1)[groups] / 2
    fits *= (_SHARPNESS * units.speech_s / _WINDOW_S)[:, None]
    speaks_in = np.zeros((units.channels.max() + 1, len(means)), bool)
    speaks_in[units.channels, labels] = True
    fits[~speaks_in[units.channels]] = -np.inf
    pauses_s = np.append(0, units.starts_s[1:] - units.ends_s[:-1])
    changes = _CHANGE_NATS / (1 + abs(pauses_s) / _PAUSE_S)
    return _renumbered(best_path(fits.astype(np.float64), changes))


def _renumbered(labels: Array) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


@kernel
def best_path(fits: Floats, changes: Floats) -> Ints:
    """Viterbi. ``changes`` has the cost of another speaker at each word."""
    stays, leaders = np.zeros(fits.shape, np.bool_), np.zeros(len(fits), np.int64)
    totals = np.zeros(fits.shape[1])
    for word in range(len(fits)):
        leaders[word] = int(totals.argmax())
        changed = totals[leaders[word]] - changes[word]
        for speaker in range(len(totals)):
            stays[word, speaker] = totals[speaker] >= changed
            totals[speaker] = max(totals[speaker], changed) + fits[word, speaker]
    path, speaker = np.empty(len(fits), np.int64), int(totals.argmax())
    for word in range(len(fits) - 1, -1, -1):
        path[word] = speaker
        speaker = speaker if stays[word, speaker] else leaders[word]
    return path


def _means(units: VoiceUnits, labels: Ints) -> tuple[Floats, Floats]:
    """Return each label's seconds of speech, and its mean vector."""
    from scipy.sparse import csr_array

    seconds = np.bincount(labels, units.speech_s).astype(float)
    shares = (units.speech_s / seconds[labels]).astype(np.float32)
    return seconds, csr_array((shares, (labels, np.arange(len(labels))))) @ units.vectors


def _fits(vectors: Floats, means: Floats) -> Floats:
    """Return log likelihoods, less what is the same for every mean."""
    return vectors @ means.T - (means**2).sum(axis=1) / 2


def _unit(rows: Floats) -> Floats:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)


def _turns(units: VoiceUnits, labels: Ints, names: dict[int, str]) -> Iterator[Turn]:
    """A turn reaches a little way into the pauses around it."""
    same_channel = np.diff(units.channels) == 0
    pauses_s = np.where(same_channel, units.starts_s[1:] - units.ends_s[:-1], np.inf)
    breaks = np.flatnonzero((np.diff(labels) != 0) | (pauses_s > _LONGEST_PAUSE_S))
    margins_s = np.pad(pauses_s[breaks] / 2, 1, constant_values=np.inf).clip(0, _MARGIN_S)
    firsts, lasts = np.append(0, breaks + 1), np.append(breaks, len(labels) - 1)
    starts_s = (units.starts_s[firsts] - margins_s[:-1]).clip(0).round(3)
    ends_s = (units.ends_s[lasts] + margins_s[1:]).round(3)
    for first, start_s, end_s in zip(firsts, starts_s.tolist(), ends_s.tolist(), strict=True):
        yield Turn(int(units.channels[first]), start_s, end_s, names[labels[first]], NETWORK)
