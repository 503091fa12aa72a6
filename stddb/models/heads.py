"""Our heads on the encoder: their file of weights, and the whole network that it stands for."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stddb.acoustic.network import EMBEDDING, HEADS
from stddb.models.encoders import ENCODERS, Encoder
from stddb.models.onnx_graph import Graph
from stddb.models.whisper_encoder import encoder_graph
from stddb.runtime.arrays import Floats

PROJECTION = "projection"  # of the embedding; its last row is added
EMBEDDING_LAYER = 1  # blocks below it; later ones know only the phones that they were taught
WINDOW_S = 12.0
CONTEXT_S = 0.9
_HEAD_NAMES = "frame_head", "spike_head", "edge_head", "letter_head", "english_head"

HeadWeights = Mapping[str, Floats]  # named as in training/head_network.py


def save(file: BinaryIO, encoder: Encoder, weights: HeadWeights) -> None:
    arrays = {name: weight.astype(np.float16) for name, weight in weights.items()}
    np.savez_compressed(
        file, allow_pickle=False, encoder=encoder.name, layers=encoder.layers, **arrays
    )


def load(file: Path | BinaryIO) -> tuple[Encoder, HeadWeights]:
    with np.load(file) as arrays:
        saved = dict(arrays)
    encoder = replace(ENCODERS[str(saved.pop("encoder"))], layers=(*saved.pop("layers").tolist(),))
    return encoder, {name: weight.astype(np.float32) for name, weight in saved.items()}


def network(encoder: Encoder, weights: HeadWeights) -> bytes:
    """Return the ONNX file. The encoder's weights are fetched if need be."""
    graph, features = encoder_graph(encoder.weights(), encoder.layers)

    def pair(name: str) -> tuple[Floats, Floats]:
        return weights[f"{name}.weight"], weights[f"{name}.bias"]

    centred = graph.node("Div", graph.node("Sub", features, weights["mean"]), weights["spread"])
    layers = [graph.layer_norm(graph.int8_linear(centred, *pair("project")), *pair("entry_norm"))]
    for block in takewhile(lambda b: f"{b}.mix.bias" in weights, map("blocks.{}".format, count())):
        mixed = graph.node("Add", layers[-1], _depthwise(graph, layers[-1], *pair(f"{block}.mix")))
        normed = graph.layer_norm(mixed, *pair(f"{block}.norm"))
        expanded = graph.node("Relu", graph.int8_linear(normed, *pair(f"{block}.expand")))
        update = graph.int8_linear(expanded, *pair(f"{block}.contract"))
        layers.append(graph.node("Add", layers[-1], update))
    hidden = graph.layer_norm(layers[-1], *pair("exit_norm"))
    projection = weights[PROJECTION]
    inner = graph.standardised(layers[EMBEDDING_LAYER], len(projection) - 1)
    outputs = {EMBEDDING: graph.linear(inner, projection[:-1].T, projection[-1])}
    for output, name in zip(HEADS, _HEAD_NAMES, strict=True):
        if f"{name}.bias" in weights:
            outputs[output] = graph.linear(hidden, *pair(name))
    return graph.serialised(outputs)


def _depthwise(graph: Graph, hidden: str, kernels: Floats, bias: Floats) -> str:
    reach = kernels.shape[2] // 2
    columns = graph.node("Transpose", hidden, perm=[0, 2, 1])
    mixed = graph.node("Conv", columns, kernels[..., 0], bias, group=len(bias), pads=[reach] * 2)
    return graph.node("Transpose", mixed, perm=[0, 2, 1])
