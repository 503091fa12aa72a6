"""Choose which clips of the training speech pass through the encoder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stddb.acoustic.network import open_session
from stddb.audio.clock import SAMPLES_PER_TICK
from stddb.features.whisper_mel import in_sixes
from stddb.models import whisper_encoder
from stddb.models.encoders import Encoder
from stddb.runtime.arrays import Floats, Ints
from stddb.training.encoder_cache import LONGEST_TICKS, Encode, Encoded, EncodedClip, encode_clips
from stddb.training.utterance import Utterance

_PIECE_TICKS = 1200  # of an utterance that is too long for the encoder
_QUERY_TICKS = (30, 130)  # a spoken query is as short as this, and is heard alone
_TICKS_PER_QUERY = 800


def encoded_copies(
    encoder: Encoder, utterances: Sequence[Utterance], copies: int, cache: Path
) -> dict[Utterance, list[Encoded]]:
    """Return each utterance, augmented that many times over; and some clips as short as a query."""
    long = [n for n, utterance in enumerate(utterances) if utterance.ticks > LONGEST_TICKS]
    clips = [
        [
            EncodedClip(n, 0, u.ticks, copy)
            for n, u in enumerate(utterances)
            if u.ticks <= LONGEST_TICKS
        ]
        for copy in range(copies)
    ]
    clips += [[piece for n in long for piece in _pieces(n, utterances[n].ticks, copies)]]
    clips += [_queries(utterances)]
    folder = cache / "-".join(map(str, (encoder.name, *encoder.layers)))
    encoded: dict[Utterance, list[Encoded]] = {utterance: [] for utterance in utterances}
    sounds = [utterance.samples for utterance in utterances]
    for one in encode_clips(_encoding(encoder), sounds, clips, folder):
        encoded[utterances[one.clip.utterance]].append(one)
    return encoded


def _encoding(encoder: Encoder) -> Encode:
    graph, features = whisper_encoder.encoder_graph(encoder.weights(), encoder.layers)
    session = open_session(graph.serialised({"features": features}))

    def encode(spectra: Floats) -> Floats:
        (rows,) = session.run(None, {whisper_encoder.INPUT: in_sixes(spectra)[None]})
        return rows[0, : len(spectra) // whisper_encoder.TICKS_PER_FRAME]

    return encode


def _pieces(utterance: int, ticks: int, copies: int) -> list[EncodedClip]:
    edges = [*range(0, ticks - _PIECE_TICKS // 2, _PIECE_TICKS), ticks]
    return [
        EncodedClip(utterance, edges[n], edges[n + 1], copy)
        for copy in range(copies)
        for n in range(len(edges) - 1)
    ]


def _queries(utterances: Sequence[Utterance]) -> list[EncodedClip]:
    random = np.random.default_rng(0)
    clips = []
    for n, utterance in enumerate(utterances):
        for middle in _loud_ticks(utterance, random.poisson(utterance.ticks / _TICKS_PER_QUERY)):
            half = int(random.integers(*_QUERY_TICKS)) // 2
            clips.append(
                EncodedClip(n, max(0, middle - half), min(utterance.ticks, middle + half), 1)
            )
    return clips


def _loud_ticks(utterance: Utterance, count: int) -> list[int]:
    samples = utterance.samples[: utterance.ticks * SAMPLES_PER_TICK : 8].astype(np.float32)
    loudness = np.cumsum(samples.reshape(utterance.ticks, -1).std(axis=1))
    ticks: Ints = np.searchsorted(loudness, (np.arange(count) + 0.5) / count * loudness[-1])
    return ticks.tolist()
