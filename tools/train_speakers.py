"""Fit the speaker head of each encoder, into stddb/models/speaker_heads.

    python -m tools.train_speakers SPEECH_FOLDER

The head is a linear discriminant of the first layer, fitted on made-up conversations whose voices
all go through one room and one microphone. So it learns what tells the speakers of one recording
apart. What varies within 1.5 s of one speaker comes out with unit variance. It takes five minutes.
"""

import argparse
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import soxr
from numpy.random import Generator

from benchmarks.conversations import Clips, as_recorded, speech_in, training_speakers
from stddb.acoustic.network import VOICE, open_session
from stddb.acoustic.speaker_head import SpeakerHead
from stddb.audio.clock import SAMPLE_RATE
from stddb.features.whisper_mel import BANDS, whisper_mel
from stddb.models import catalogue
from stddb.models.encoders import ENCODERS
from stddb.models.onnx_graph import Graph
from stddb.models.whisper_encoder import INPUT, first_layer, pooled
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.grouping import grouped
from stddb.runtime.parallel import parallel_map, single_threaded_blas

_CONVERSATIONS, _PIECE = 1300, 3 * SAMPLE_RATE // 2
_PIECES, _WINDOWS = 20, 2  # of a conversation
_PIECES_A_VOICE, _PIECES_A_TURN, _LEAST_SPEECH_S = 5, 2, 4
_WORD_FRAMES, _WORDS_A_PIECE, _MOST_FRAMES = 15, 5, 1500
_WIDTH, _SHRINKAGE, _WORDS_SHARE = 128, 0.01, 0.2
_CHANNELS_SHARE = 0.01  # some indifference to the equipment, so that names carry across recordings

_speech_in = cache(speech_in)


def pieces_of(clips: Clips, random: Generator) -> list[Floats]:
    """Return some of one speaker's speech, a little faster or slower, which makes a new voice."""
    rate, gain = SAMPLE_RATE * random.uniform(0.9, 1.1), 10 ** random.normal(0, 0.1)
    most, pieces = _PIECES_A_TURN if len(clips) > 2 else _PIECES_A_VOICE, list[Floats]()
    for n in random.permutation(len(clips))[:_PIECES_A_VOICE]:
        samples = gain * soxr.resample(_speech_in(clips[n][0]), rate, SAMPLE_RATE, "MQ")
        length = min(len(samples) // _PIECE, most) * _PIECE
        pieces += [
            *samples[random.integers(len(samples) - length + 1) :][:length].reshape(-1, _PIECE)
        ]
        if len(pieces) >= _PIECES_A_VOICE:
            break
    return pieces if len(pieces) > 1 else []


def conversation(sets: Sequence[list[Clips]], random: Generator) -> tuple[Floats, Ints]:
    """Return its samples, and each piece's speaker. They are of one set, so that they are alike."""
    weights = [np.sqrt([sum(s for _, s in clips) for clips in voices]) for voices in sets]
    totals = np.array(list(map(np.sum, weights)))
    chosen = random.choice(len(sets), p=totals / totals.sum())
    order = random.choice(len(sets[chosen]), 2 * _PIECES, False, weights[chosen] / totals[chosen])
    turns, left = list[list[tuple[int, Floats]]](), _PIECES
    for speaker in order:
        said = [(speaker, piece) for piece in pieces_of(sets[chosen][speaker], random)[:left]]
        turns += [said[n : n + _PIECES_A_TURN] for n in range(0, len(said), _PIECES_A_TURN)]
        if not (left := left - len(said)):
            break
    speakers, pieces = zip(
        *(p for n in random.permutation(len(turns)) for p in turns[n]), strict=True
    )
    return as_recorded(np.concatenate(pieces, dtype=np.float32), random, 1.3), np.array(speakers)


class Heard(NamedTuple):
    """A conversation, as one encoder's first layer has it."""

    speakers: Ints  # of each piece
    words: Floats  # the mean of each 0.3 s: (windows, words, width)
    mean_window: Floats  # (frames, width)


def hear(sessions: list[Any], sets: Sequence[list[Clips]], seed: int) -> list[Heard]:
    samples, speakers = conversation(sets, np.random.default_rng(seed))
    windows = samples.astype(np.float32).reshape(_WINDOWS, -1)
    feeds = [{INPUT: whisper_mel(window)[None]} for window in windows]
    layers = (np.vstack([session.run(None, feed)[0] for feed in feeds]) for session in sessions)
    return [
        Heard(
            speakers,
            layer.reshape(_WINDOWS, -1, _WORD_FRAMES, layer.shape[2]).mean(axis=2),
            layer.mean(axis=0).astype(np.float16),
        )
        for layer in layers
    ]


def discriminant(pieces: Floats, speakers: Ints) -> Floats:
    """Return the weights. ``pieces`` is (conversations, pieces, words, width)."""
    rows, width = pieces.mean(axis=2), pieces.shape[-1]
    together = speakers[:, :, None] == speakers[:, None, :]
    shares = 1 / together.sum(axis=2, keepdims=True)
    voices = shares * (together @ rows)
    channels = (shares * voices).sum(axis=1, keepdims=True) / shares.sum(axis=1, keepdims=True)

    def scatter(deviations: Floats, count: float) -> Floats:
        flat = deviations.reshape(-1, width)
        return flat.T @ flat / count

    of_words = scatter(
        pieces - rows[:, :, None], speakers.size * _WORDS_A_PIECE * (_WORDS_A_PIECE - 1)
    )
    of_pieces = scatter(rows - voices, speakers.size - shares.sum())
    within = _WORDS_SHARE * of_words + (1 - _WORDS_SHARE) * of_pieces
    within += _CHANNELS_SHARE * scatter(channels, len(channels))
    within += _SHRINKAGE * np.diag(within.diagonal())
    between = scatter((voices - channels) * np.sqrt(shares), shares.sum() - len(channels))
    return scipy.linalg.eigh(between, within)[1][:, ::-1][:, :_WIDTH].T


def head_for(encoder: str, heard: Sequence[Heard]) -> SpeakerHead:
    words = np.stack([part.words for part in heard])
    pieces = (words - words.mean(axis=(0, 1))).reshape(len(heard), _PIECES, _WORDS_A_PIECE, -1)
    weights = discriminant(pieces, np.stack([part.speakers for part in heard]))
    # A frame knows its position in the window, which is most of what varies within one voice.
    usual = sum(part.mean_window.astype(float) for part in heard) / len(heard) @ weights.T
    usual = np.pad(usual, ((0, _MOST_FRAMES - len(usual)), (0, 0)), "mean")
    checkpoint, graph = ENCODERS[encoder].weights(), Graph(INPUT, BANDS, prefix="speaker_")
    layer = first_layer(Graph(INPUT, BANDS), checkpoint)
    projected = graph.node("MatMul", graph.standardised(layer, weights.shape[1]), weights.T)
    length = graph.node("Shape", projected, start=1, end=2)
    centred = graph.node("Sub", projected, graph.node("Slice", usual, np.array([0]), length))
    signs = [layer.encode(), checkpoint["conv1.bias"].astype(np.float32).tobytes()]
    return SpeakerHead(graph.serialised_addition({VOICE: pooled(graph, centred, _WIDTH)}), signs)


def session_of(encoder: str) -> Any:
    graph, checkpoint = Graph(INPUT, BANDS), ENCODERS[encoder].weights()
    layer = graph.standardised(first_layer(graph, checkpoint), len(checkpoint["conv1.bias"]))
    return open_session(graph.serialised({"layer": layer}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    voices = training_speakers(parser.parse_args().speech)[0]
    by_set = grouped(
        (clips[0][0].parent, clips)
        for _, clips in sorted(voices.items())
        if sum(seconds for _, seconds in clips) > _LEAST_SPEECH_S
    )
    encoders = [model.encoder for model in catalogue.MODELS.values() if model.encoder]
    hear_one = partial(hear, list(map(session_of, encoders)), list(by_set.values()))
    with single_threaded_blas():
        conversations = parallel_map(hear_one, range(_CONVERSATIONS))
    for encoder, heard in zip(encoders, zip(*conversations, strict=True), strict=True):
        head_for(encoder, heard).save(catalogue.SPEAKER_HEADS / f"{encoder}.npz")


if __name__ == "__main__":
    main()
