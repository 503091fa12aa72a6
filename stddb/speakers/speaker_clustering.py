"""Give each word of a recording to a speaker, by a Bayesian hidden Markov model.

This is VBx (Landini, Profant, Diez and Burget, arXiv:2012.14952), with words for its windows. The
speech is first split into too many voices. Variational Bayes drops those that it does not need, and
the nearest two are then merged while that raises the evidence. Each step is linear in the words.
"""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Array, Bools, Floats, Ints, kernel
from stddb.speakers.voice_units import VoiceUnits

_WINDOW_S = 1.5  # of speech; over this much, the head's noise has about unit variance
_FIRST_VARIANCE, _VARIANCE_SLOPE = 16.0, -0.6  # of voices, by the head's dimension; as in training
_MOST_SEEDING_WINDOWS = 2000
_WINDOWS_A_SEED = 4
_MOST_SEEDS = 40
_FARTHEST = 3.0  # times the usual distance of a word from the mean
_FIRST_ROUNDS = 12
_ROUNDS = 4
_PAIRS_TRIED = 2
# These were chosen by benchmarks/speakers.py. The first two are the paper's F_A and F_B.
_ACOUSTIC_SCALE = 0.6
_PRIOR_WEIGHT = 14.0
_LEAST_PRIOR_WEIGHT = 0.1
# In a long recording even the drift of one voice is significant, so the prior must grow with it.
_USUAL_SPEECH_S = 240.0
_PRIOR_GROWTH = 0.75
_CHANGE, _PAUSE_S = 0.02, 0.1  # the chance of another speaker, which is higher after a pause
_ONE_VOICE = 200.0  # the squared distance by which one voice varies, however long it speaks
_OTHER_VOICE = 300.0  # and that by which a brief one must differ
_BRIEF_PRIOR_WEIGHT, _PHRASE_PAUSE_S = 7.0, 0.15
_MOST_CHANGES, _ENOUGH_SPEECH_S = 0.8, 20.0  # in mid-phrase, for each second of the lesser voice
_LEAST_SPEECH_S = 2.5
_SHORTEST_TURN_S = 1.2
_SHARE_IN_TURNS = 0.6
_OTHER_SEAT_DB = 3.0  # by which each microphone must differ, for a voice to be somebody else
_SIDE_WEIGHT = 5.0


class _Clustering(NamedTuple):
    posteriors: Floats  # (words, speakers)
    evidence: float  # its lower bound

    @property
    def labels(self) -> Ints:
        return self.posteriors.argmax(axis=1)

    @property
    def speakers(self) -> int:
        return self.posteriors.shape[1]


def speakers_of(units: VoiceUnits, count: int | None, balances: Floats) -> Ints:
    """Return each word's speaker, from 0. The words are in order of channel and time.

    Args:
        balances: each word's decibels in each microphone. It has no columns unless they hear each
            other's speakers.
    """
    units = _normalised(units)
    sides = _SIDE_WEIGHT * np.tanh((balances - np.median(balances, axis=0)) / _OTHER_SEAT_DB)
    units = units._replace(vectors=np.hstack([sides, units.vectors], dtype=np.float32))
    found, prior_weight = _first_clustering(units, count or 1)
    while found.speakers > (count or 1):
        pairs, is_one_voice = _pairs_to_merge(
            units, found.labels, balances, across_channels=bool(count)
        )
        merged = [_merged(units, found, pair, prior_weight, count or 1) for pair in pairs]
        best = max(merged, key=lambda trial: trial.evidence, default=None)
        if best is None or not (count or is_one_voice or best.evidence > found.evidence):
            break
        found = best
    return found.labels if count or found.speakers > 1 else _with_a_brief_voice(units)


def mean_vectors(units: VoiceUnits, labels: Ints) -> tuple[Floats, Floats]:
    """Return each label's seconds of speech, and its mean vector."""
    from scipy.sparse import csr_array

    seconds = np.bincount(labels, units.speech_s).astype(float)
    shares = (units.speech_s / seconds[labels]).astype(np.float32)
    return seconds, csr_array((shares, (labels, np.arange(len(labels))))) @ units.vectors


def _with_a_brief_voice(units: VoiceUnits) -> Ints:
    """Look again, in what seems one voice, for an interviewer who says only a sentence or two."""
    phrases = np.append(0, units.starts_s[1:] - units.ends_s[:-1] > _PHRASE_PAUSE_S).cumsum()
    seconds, means = mean_vectors(units, phrases)
    noise = units.vectors.shape[1] * _WINDOW_S
    oddness = ((means**2).sum(axis=1) - noise / seconds) * seconds.clip(max=_LEAST_SPEECH_S)
    for seed in np.argsort(-oddness)[: _PAIRS_TRIED * (len(seconds) > 1)]:
        found = _inferred(units, _one_hot((phrases == seed) * 1), _BRIEF_PRIOR_WEIGHT, _ROUNDS)
        spoken_s, voices = mean_vectors(units, found.labels)
        square = ((voices[0] - voices[-1]) ** 2).sum() - noise / spoken_s.min()
        if square > _OTHER_VOICE and not _is_no_voice(units, found.labels).any():
            return found.labels
    return np.zeros(len(phrases), int)


def _first_clustering(units: VoiceUnits, fewest: int) -> tuple[_Clustering, float]:
    """Return it with the weight of the prior, which is lowered until enough voices are left."""
    seeds = _one_hot(_seeds(units, fewest))
    weight = _PRIOR_WEIGHT * max(1, units.speech_s.sum() / _USUAL_SPEECH_S) ** _PRIOR_GROWTH
    while weight > _LEAST_PRIOR_WEIGHT:
        if (found := _inferred(units, seeds, weight, _FIRST_ROUNDS)).speakers >= fewest:
            return found, weight
        weight /= 2
    return _Clustering(seeds, -np.inf), weight


def _normalised(units: VoiceUnits) -> VoiceUnits:
    """Centre the vectors, draw in the far ones, which are mostly noises, and scale their noise."""
    vectors = units.vectors - mean_vectors(units, np.zeros(len(units.vectors), int))[1]
    reach = np.linalg.norm(vectors, axis=1) * np.sqrt(units.speech_s) + 1e-9
    vectors *= np.minimum(1, _FARTHEST * np.median(reach) / reach)[:, None]
    # Neighbours are mostly of one speaker, so their differences show this recording's noise.
    expected = _WINDOW_S * (1 / units.speech_s[1:] + 1 / units.speech_s[:-1])
    noises = (np.diff(vectors, axis=0) ** 2).mean(axis=1) / expected
    return units._replace(vectors=vectors / np.sqrt((noises.sum() + 1e-9) / max(len(noises), 1)))


def _seeds(units: VoiceUnits, fewest: int) -> Ints:
    """Cluster short windows of each channel. Of a long recording, only some windows are taken."""
    from scipy.cluster.hierarchy import fcluster, linkage

    labels = np.zeros(len(units.starts_s), int)
    for channel in np.unique(units.channels):
        heard = units.take(units.channels == channel)
        windows = _renumbered(heard.speech_s.cumsum() // _WINDOW_S)
        vectors = mean_vectors(heard, windows)[1]
        sample = vectors[:: len(vectors) // _MOST_SEEDING_WINDOWS + 1]
        count = max(2 * fewest, min(_MOST_SEEDS, len(sample) // _WINDOWS_A_SEED))
        groups = np.zeros(1, int)
        if len(sample) > 1:
            groups = _renumbered(fcluster(linkage(sample, "ward"), count, "maxclust"))
        centres = _one_hot(groups).T @ sample / np.bincount(groups)[:, None]
        nearest = (vectors @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        labels[units.channels == channel] = labels.max() + 1 + nearest[windows]
    return _renumbered(labels)


def _inferred(
    units: VoiceUnits, posteriors: Floats, prior_weight: float, rounds: int
) -> _Clustering:
    """Update the voices and the words' posteriors in turn. A voice that has no word is dropped."""
    prior = _FIRST_VARIANCE * np.arange(1, units.vectors.shape[1] + 1) ** _VARIANCE_SLOPE
    weights = _ACOUSTIC_SCALE * units.speech_s[:, None] / _WINDOW_S
    pauses_s = np.append(np.inf, abs(units.starts_s[1:] - units.ends_s[:-1]))
    changes = (_CHANGE * (1 + (pauses_s / _PAUSE_S) ** 1.5)).clip(max=0.9)
    changes[np.diff(units.channels, prepend=-1) != 0] = 1
    shares = np.ones(posteriors.shape[1])
    evidence = -np.inf
    for _ in range(rounds):
        weighted = posteriors * weights / prior_weight
        variances = 1 / (1 / prior + weighted.sum(axis=0)[:, None])
        means = variances * (weighted.T @ units.vectors)
        fits = weights * (
            units.vectors @ means.T - (squares := means**2 + variances).sum(axis=1) / 2
        )
        fits[~_speaks_in(units, posteriors.argmax(axis=1), len(means))[units.channels]] = -np.inf
        likelihoods = np.exp(fits - (best := fits.max(axis=1, keepdims=True)))
        shares = shares.clip(1e-9) / shares.sum()
        posteriors, entries, total = forward_backward(likelihoods, shares, changes)
        divergence = (squares / prior - np.log(variances / prior) - 1).sum() / 2
        evidence = total + best.sum() - prior_weight * divergence
        kept = np.unique(posteriors.argmax(axis=1))
        posteriors = posteriors[:, kept]
        shares = entries[kept]
    return _Clustering(posteriors, evidence)


@kernel
def forward_backward(
    likelihoods: Floats, shares: Floats, changes: Floats
) -> tuple[Floats, Floats, float]:
    """Return the posteriors, how often each speaker is drawn, and the log likelihood.

    At each word, with its chance in ``changes``, the speaker is drawn afresh by the ``shares``.
    """
    words, speakers = likelihoods.shape
    posteriors = np.zeros((words, speakers))
    scales = np.zeros(words)
    total = 0.0
    for word in range(words):
        for n in range(speakers):
            before = posteriors[word - 1, n] if word else shares[n]
            reached = (1 - changes[word]) * before + changes[word] * shares[n]
            posteriors[word, n] = reached * likelihoods[word, n]
            scales[word] += posteriors[word, n]
        for n in range(speakers):
            posteriors[word, n] /= scales[word]
        total += np.log(scales[word])
    later, entries = np.ones(speakers), np.zeros(speakers)
    for word in range(words - 1, -1, -1):
        afresh = 0.0
        for n in range(speakers):
            posteriors[word, n] *= later[n]
            later[n] *= likelihoods[word, n] / scales[word]
            drawn = changes[word] * shares[n] * later[n]
            entries[n] += drawn
            afresh += drawn
        for n in range(speakers):
            later[n] = (1 - changes[word]) * later[n] + afresh
    return posteriors, entries, total


def _pairs_to_merge(
    units: VoiceUnits, labels: Ints, balances: Floats, *, across_channels: bool
) -> tuple[Ints, bool]:
    """Return the nearest pairs; or the one that must be merged, whatever the evidence says."""
    seconds, means = mean_vectors(units, labels)
    first, second = np.triu_indices(len(seconds), 1)
    squares = ((means[first] - means[second]) ** 2).sum(axis=1)
    is_no_voice = _is_no_voice(units, labels)
    speaks_in = _speaks_in(units, labels, len(seconds))
    is_near = (speaks_in.T @ speaks_in)[first, second]
    if balances.size:  # one person may be clearer now in one channel and now in another
        seats = mean_vectors(units._replace(vectors=balances), labels)[1]
        is_near |= np.ptp(seats[first] - seats[second], axis=1) < 2 * _OTHER_SEAT_DB
    # The high and low notes of one voice take over from each other more often than people do.
    lesser_s = np.minimum(seconds[first], seconds[second]).clip(_ENOUGH_SPEECH_S)
    alternates = _changes_in_mid_phrase(units, labels)[first, second] > _MOST_CHANGES * lesser_s
    is_one = (squares < _ONE_VOICE) | alternates | is_no_voice[first] | is_no_voice[second]
    is_one &= is_near
    order = np.lexsort((squares / (1 / seconds[first] + 1 / seconds[second]), ~is_one))
    order = order[is_near[order] | (across_channels and not is_near.any())]
    pairs = np.stack([first, second], axis=1)[order[: 1 if is_one.any() else _PAIRS_TRIED]]
    return pairs, bool(is_one.any())


def _is_no_voice(units: VoiceUnits, labels: Ints) -> Bools:
    """Breaths and drawn-out words resemble each other too, but never make a turn of any length."""
    runs = np.append(0, np.diff(labels) != 0).cumsum()
    in_turns = np.bincount(runs, units.speech_s)[runs] >= _SHORTEST_TURN_S
    turns_s = np.bincount(labels, units.speech_s * in_turns)
    return turns_s < np.maximum(
        _LEAST_SPEECH_S, _SHARE_IN_TURNS * np.bincount(labels, units.speech_s)
    )


def _changes_in_mid_phrase(units: VoiceUnits, labels: Ints) -> Floats:
    """Return how often each two speakers follow each other with no pause between."""
    follows = abs(units.starts_s[1:] - units.ends_s[:-1]) < _PAUSE_S
    counts = _one_hot(labels)[:-1][follows].T @ _one_hot(labels)[1:][follows]
    return counts + counts.T


def _merged(
    units: VoiceUnits, found: _Clustering, pair: Ints, prior_weight: float, fewest: int
) -> _Clustering:
    labels = _renumbered(np.where(found.labels == pair[1], pair[0], found.labels))
    refined = _inferred(units, _one_hot(labels), prior_weight, _ROUNDS)
    return refined if refined.speakers >= fewest else _Clustering(_one_hot(labels), -np.inf)


def _speaks_in(units: VoiceUnits, labels: Ints, count: int) -> Bools:
    """Return (channels, speakers). A speaker keeps to their own channels."""
    speaks_in = np.zeros((units.channels.max() + 1, count), bool)
    speaks_in[units.channels, labels] = True
    return speaks_in


def _one_hot(labels: Ints) -> Floats:
    return np.eye(labels.max() + 1)[labels]


def _renumbered(labels: Array) -> Ints:
    return np.unique(labels, return_inverse=True)[1]
