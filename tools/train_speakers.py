"""Fit the speaker head of each encoder, into stddb/pretrained/speaker_heads.

    python -m tools.train_speakers SPEECH_FOLDER

The head is a linear discriminant of the first layer, fitted on pieces of 1.5 s. Each piece is also
heard degraded, and among other voices, since attention mixes the voices of a window. What varies
within one speaker comes out with unit variance. It takes three minutes.
"""

import argparse
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from benchmarks.conversations import Clips, as_recorded, speech_in, training_speakers
from stddb.arrays import Floats, Ints
from stddb.audio.clock import SAMPLE_RATE
from stddb.features.whisper_mel import BANDS, whisper_mel
from stddb.parallel import parallel_map, single_threaded_blas
from stddb.pretrained import catalogue
from stddb.pretrained.encoders import ENCODERS
from stddb.pretrained.onnx_graph import Graph
from stddb.pretrained.whisper_encoder import INPUT, first_layer, pooled
from stddb.recognizers.network import VOICE, open_session
from stddb.recognizers.speaker_head import SpeakerHead

_PIECE = 3 * SAMPLE_RATE // 2
_FEWEST_PIECES, _MOST_PIECES, _PIECES_A_CLIP, _PIECES_A_WINDOW = 2, 24, 3, 10
_VOICES_TOGETHER = 8
_WORD_FRAMES, _WORDS_A_PIECE, _MOST_FRAMES = 15, 5, 1500
_WIDTH, _SHRINKAGE, _WORDS_SHARE = 128, 0.01, 0.2


def pieces_of(clips: Clips, random: np.random.Generator) -> list[Floats]:
    chosen = (clips[n][0] for n in random.permutation(len(clips)))
    samples = np.zeros(0, np.float32)
    while len(samples) < _MOST_PIECES * _PIECE and (path := next(chosen, None)):
        samples = np.append(samples, speech_in(path)[: _PIECES_A_CLIP * _PIECE])
    if (count := min(_MOST_PIECES, len(samples) // _PIECE)) < _FEWEST_PIECES:
        return []
    copies = (as_recorded(samples[: count * _PIECE], random, strength) for strength in (0, 1.3))
    return [piece for copy in copies for piece in copy.reshape(count, -1)]


class Heard(NamedTuple):
    """Whole windows, as one encoder's first layer has them."""

    speakers: list[str]  # of each piece
    words: Floats  # the mean of each 0.3 s: (windows, words, width)
    total: Floats  # the sum of the windows: (frames, width)


def hear(sessions: list[Any], voices: dict[str, Clips]) -> list[Heard]:
    random = np.random.default_rng(zlib.crc32(min(voices).encode()))
    pieces = [(name, piece) for name in voices for piece in pieces_of(voices[name], random)]
    order = random.permutation(len(pieces))[len(pieces) % _PIECES_A_WINDOW :]
    if len(order) == 0:
        return []
    names, sounds = zip(*(pieces[n] for n in order), strict=True)
    windows = np.reshape(
        sounds * 10 ** random.normal(0, 0.15, (len(order), 1)), (-1, _PIECES_A_WINDOW * _PIECE)
    )
    windows *= 10 ** random.uniform(-0.7, 0.4, (len(windows), 1))
    feeds = [{INPUT: whisper_mel(window.astype(np.float32))[None]} for window in windows]
    layers = (np.vstack([session.run(None, feed)[0] for feed in feeds]) for session in sessions)
    return [
        Heard(
            list(names),
            layer.reshape(len(feeds), -1, _WORD_FRAMES, layer.shape[2]).mean(axis=2),
            layer.sum(axis=0),
        )
        for layer in layers
    ]


def discriminant(pieces: Floats, speakers: Ints) -> Floats:
    """Return the weights. ``pieces`` is (pieces, words, width), and is centred."""
    rows = pieces.mean(axis=1)
    means = np.stack([rows[speakers == n].mean(axis=0) for n in range(speakers.max() + 1)])
    words = (pieces - rows[:, None]).reshape(-1, rows.shape[1])
    of_words = words.T @ words / (len(words) * (_WORDS_A_PIECE - 1))
    of_pieces = np.cov((rows - means[speakers]).T, ddof=len(means))
    within = _WORDS_SHARE * of_words + (1 - _WORDS_SHARE) * of_pieces
    within += _SHRINKAGE * np.diag(within.diagonal())
    return scipy.linalg.eigh(np.cov(means.T), within)[1][:, ::-1][:, :_WIDTH].T


def head_for(encoder: str, parts: Sequence[Heard]) -> SpeakerHead:
    windows = np.vstack([part.words for part in parts])
    speakers = np.unique([name for part in parts for name in part.speakers], return_inverse=True)[1]
    pieces = (windows - windows.mean(axis=0)).reshape(len(speakers), _WORDS_A_PIECE, -1)
    print(f"{encoder}: {len(speakers):,} pieces of {speakers.max() + 1:,} speakers")
    weights = discriminant(pieces, speakers)
    # A frame knows its position in the window, which is most of what varies within one voice.
    usual = sum(part.total for part in parts) / len(windows) @ weights.T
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
    names = np.random.default_rng(0).permutation(sorted(voices))
    groups = [
        {n: voices[n] for n in g} for g in np.array_split(names, len(names) // _VOICES_TOGETHER)
    ]
    encoders = [model.encoder for model in catalogue.MODELS.values() if model.encoder]
    with single_threaded_blas():
        parts = parallel_map(partial(hear, list(map(session_of, encoders))), groups)
    for encoder, heard in zip(encoders, zip(*filter(None, parts), strict=True), strict=True):
        head_for(encoder, heard).save(catalogue.SPEAKER_HEADS / f"{encoder}.npz")


if __name__ == "__main__":
    main()
