"""Whisper's encoder as an int8 ONNX graph (Radford and others, arXiv:2212.04356).

It runs on the true length of the sound, with the first rows of its position table, where Whisper
itself pads everything to 30 s.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from stddb.features.whisper_mel import BANDS
from stddb.models.onnx_graph import Graph
from stddb.runtime.arrays import Floats

INPUT = "whisper_mel"
TICKS_PER_FRAME = 3
LARGEST_FEATURE = 127 / 16  # so that training can keep them as int8
_HEAD_WIDTH = 64
_LEAST_PEAK = 0.5

EncoderWeights = Mapping[str, Floats]  # named as in the Hugging Face checkpoint, below its encoder


def encoder_graph(weights: EncoderWeights, layers: Sequence[int]) -> tuple[Graph, str]:
    """Return the graph, and its value that joins those layers: each standardised, in frames of 30
    ms.

    Layers count from 1. Those above the highest are left out.
    """
    graph = Graph(INPUT, BANDS)
    width = len(weights["conv1.bias"])
    hidden = _stem(graph, weights)
    kept = []
    for layer in range(1, max(layers) + 1):
        hidden = _layer(graph, hidden, weights, layer)
        if layer in layers:
            kept.append(graph.standardised(hidden, width))
    joined = pooled(graph, graph.joined(kept), width * len(kept))
    return graph, graph.node("Clip", joined, np.array(-LARGEST_FEATURE), np.array(LARGEST_FEATURE))


def whole_encoder(weights: EncoderWeights) -> bytes:
    """Return the encoder as Whisper's own decoder needs it: every layer, and the last norm."""
    hidden = _stem(graph := Graph(INPUT, BANDS), weights)
    for layer in range(1, sum(name.endswith("fc1.bias") for name in weights) + 1):
        hidden = _layer(graph, hidden, weights, layer)
    return graph.serialised({"encoded": graph.layer_norm(hidden, *_pair(weights, "layer_norm"))})


def first_layer(graph: Graph, weights: EncoderWeights) -> str:
    """Add the first layer.

    Its value has the same name in every graph that begins with the encoder.
    """
    return _layer(graph, _stem(graph, weights), weights, 1)


def _layer(graph: Graph, hidden: str, weights: EncoderWeights, number: int) -> str:
    named = {name.removeprefix(f"layers.{number - 1}."): weight for name, weight in weights.items()}
    return _feed_forward(graph, _attention(graph, hidden, named), named)


def _stem(graph: Graph, weights: EncoderWeights) -> str:
    """Add two convolutions, as products with three rows side by side; then the positions."""
    hidden = graph.input
    for name, stride, linear in (("conv1", 1, graph.linear), ("conv2", 2, graph.int8_linear)):
        padded = graph.padded(hidden, 1, 1)
        kernels = weights[f"{name}.weight"]
        taps = [graph.rows(padded, tap, tap - 2 or None, stride) for tap in range(3)]
        matrix = kernels.transpose(0, 2, 1).reshape(len(kernels), -1)
        hidden = graph.node("Gelu", linear(graph.joined(taps), matrix, weights[f"{name}.bias"]))
    length = graph.node("Shape", hidden, start=1, end=2)
    positions = graph.node("Slice", weights["embed_positions.weight"], np.array([0]), length)
    return graph.node("Add", hidden, positions)


def _attention(graph: Graph, hidden: str, weights: EncoderWeights) -> str:
    normed = graph.layer_norm(hidden, *_pair(weights, "self_attn_layer_norm"))
    parts = [graph.int8_linear(normed, *_pair(weights, f"self_attn.{n}_proj")) for n in "qkv"]
    heads = len(weights["conv1.bias"]) // _HEAD_WIDTH
    mixed = graph.node("MultiHeadAttention", *parts, num_heads=heads)
    update = graph.int8_linear(mixed, *_pair(weights, "self_attn.out_proj"))
    return graph.node("Add", hidden, update)


def _feed_forward(graph: Graph, hidden: str, weights: EncoderWeights) -> str:
    normed = graph.layer_norm(hidden, *_pair(weights, "final_layer_norm"))
    expanded = graph.node("Gelu", graph.int8_linear(normed, *_pair(weights, "fc1")))
    # A few frames have huge values here, which would leave int8 no steps for the others.
    peaks = graph.node("Max", graph.node("ReduceMax", expanded, axes=[2]), np.array(_LEAST_PEAK))
    weight, bias = _pair(weights, "fc2")
    update = graph.int8_linear(graph.node("Div", expanded, peaks), weight, 0 * bias)
    return graph.node("Add", graph.node("Add", hidden, bias), graph.node("Mul", update, peaks))


def _pair(weights: EncoderWeights, name: str) -> tuple[Floats, Floats]:
    weight = weights[f"{name}.weight"]
    return weight, weights.get(f"{name}.bias", np.zeros(len(weight), np.float32))


def pooled(graph: Graph, rows: str, width: int) -> str:
    """Pool the rows. Each three rows of 20 ms become two of 30. Ticks must come in sixes."""
    threes = graph.node("Reshape", rows, np.array([-1, 3, width]))
    twos = graph.node("MatMul", np.array([[2, 1, 0], [0, 1, 2]]) / 3, threes)
    return graph.node("Reshape", twos, np.array([1, -1, width]))
