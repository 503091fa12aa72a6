"""Convert Parakeet's checkpoint: its FastConformer to int8 ONNX graphs, and its decoder to arrays.

See Rekesh and others, arXiv:2305.05084. Each layer is a graph of its own, so that neither
converting nor loading holds more than one layer twice.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from stddb.features.parakeet_mel import BANDS
from stddb.models.checkpoints import CONVERTED, WEIGHTS
from stddb.models.onnx_graph import Graph, int8_weights
from stddb.runtime.arrays import Array, Floats

INPUT = "frames"
MOST_FRAMES = 768  # of 80 ms, for which relative positions are projected
_WIDTH = 1024
_HEADS = 8
_HEAD_WIDTH = _WIDTH // _HEADS

Weights = Mapping[str, Floats]


def convert(files: Mapping[str, Path], folder: Path) -> None:
    """Write graphs that run in the order of their names, and the decoder."""
    path = files[WEIGHTS]
    config = json.loads(files["config.json"].read_bytes())
    subsampling = _read(path, "encoder.subsampling.")
    (folder / "00.onnx").write_bytes(_subsampling(subsampling))
    count = config["encoder_config"]["num_hidden_layers"]
    for layer in range(count):
        graph = Graph(INPUT, _WIDTH if layer else subsampling["linear.weight"].shape[1])
        hidden = graph.input if layer else graph.linear(graph.input, *_pair(subsampling, "linear"))
        output = _layer(graph, hidden, _read(path, f"encoder.layers.{layer}."))
        if layer == count - 1:
            output = graph.linear(output, **_read(path, "encoder_projector."))
        (folder / f"{layer + 1:02}.onnx").write_bytes(graph.serialised({"encoded": output}))
    numbers = json.loads(files["tokenizer.json"].read_bytes())["model"]["vocab"]
    arrays = _decoder(_read(path, "decoder."), _read(path, "joint.head."))
    arrays["tokens"] = np.array(sorted(numbers, key=numbers.get))
    with (folder / CONVERTED).open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def _read(path: Path, prefix: str) -> dict[str, Floats]:
    from safetensors import safe_open

    with safe_open(path, "numpy") as file:
        names = [name for name in list(file.keys()) if name.startswith(prefix)]
        return {name.removeprefix(prefix): file.get_tensor(name) for name in names}


def _decoder(weights: Weights, head: Weights) -> dict[str, Array]:
    matrices: dict[str, tuple[Array, Array]] = {
        f"lstm{n}": (
            np.hstack([weights[f"lstm.weight_ih_l{n}"], weights[f"lstm.weight_hh_l{n}"]]),
            weights[f"lstm.bias_ih_l{n}"] + weights[f"lstm.bias_hh_l{n}"],
        )
        for n in range(2)
    }
    matrices["projection"] = _pair(weights, "decoder_projector")
    matrices["joint"] = head["weight"], head["bias"]
    arrays: dict[str, Array] = {"embeddings": weights["embedding.weight"]}
    for name, (weight, bias) in matrices.items():
        arrays[f"{name}_codes"], arrays[f"{name}_scales"] = int8_weights(weight)
        arrays[f"{name}_biases"] = bias
    return arrays


def _subsampling(weights: Weights) -> bytes:
    graph = Graph(INPUT, BANDS)
    halving = {"strides": [2, 2], "pads": [1] * 4}
    image = graph.node("Unsqueeze", graph.input, np.array([1]))
    image = graph.node("Relu", graph.node("Conv", image, *_pair(weights, "layers.0"), **halving))
    for n in (2, 5):
        kernels, biases = _pair(weights, f"layers.{n}")
        image = graph.node("Conv", image, kernels, biases, group=len(kernels), **halving)
        image = graph.node("Relu", graph.node("Conv", image, *_pair(weights, f"layers.{n + 1}")))
    rows = graph.node("Transpose", image, perm=[0, 2, 1, 3])
    rows = graph.node("Reshape", rows, np.array([0, 0, -1]))
    return graph.serialised({"encoded": rows})


def _layer(graph: Graph, hidden: str, weights: Weights) -> str:
    for name, branch in (
        ("feed_forward1", _feed_forward),
        ("self_att", _attention),
        ("conv", _convolution),
        ("feed_forward2", _feed_forward),
    ):
        normed = graph.layer_norm(hidden, *_pair(weights, f"norm_{name}"))
        own = {key.partition(".")[2]: w for key, w in weights.items() if key.startswith(name)}
        hidden = graph.node("Add", hidden, branch(graph, normed, own))
    return graph.layer_norm(hidden, *_pair(weights, "norm_out"))


def _feed_forward(graph: Graph, value: str, weights: Weights) -> str:
    inner = graph.int8_linear(value, weights["linear1.weight"])
    return _swish_and_linear(graph, inner, weights["linear2.weight"] / 2)


def _swish_and_linear(graph: Graph, value: str, weight: Floats) -> str:
    """Scale each frame on its own, since a few have values that would swamp the others."""
    value = graph.node("QuickGelu", value, alpha=1.0)
    peaks = graph.node("Max", graph.node("ReduceMax", value, axes=[2]), np.array(1.0))
    scaled = graph.node("Mul", value, graph.node("Reciprocal", peaks))
    return graph.node("Mul", graph.int8_linear(scaled, weight), peaks)


def _convolution(graph: Graph, value: str, weights: Weights) -> str:
    linear, gate = np.split(weights["pointwise_conv1.weight"][:, :, 0], 2)
    gates = graph.node("Sigmoid", graph.int8_linear(value, gate))
    gated = graph.node("Mul", graph.int8_linear(value, linear), gates)
    gains = weights["norm.weight"] / np.sqrt(weights["norm.running_var"] + 1e-5)
    kernels = (weights["depthwise_conv.weight"] * gains[:, None, None])[:, :, None]
    biases = weights["norm.bias"] - weights["norm.running_mean"] * gains
    # onnxruntime's fast kernel is for images alone.
    image = graph.node("Reshape", gated, np.array([1, 1, -1, _WIDTH]))
    image = graph.node("Transpose", image, perm=[0, 3, 1, 2])
    reach = kernels.shape[-1] // 2
    image = graph.node("Conv", image, kernels, biases, group=_WIDTH, pads=[0, reach] * 2)
    rows = graph.node("Transpose", image, perm=[0, 2, 3, 1])
    rows = graph.node("Reshape", rows, np.array([1, -1, _WIDTH]))
    return _swish_and_linear(graph, rows, weights["pointwise_conv2.weight"][:, :, 0])


def _attention(graph: Graph, value: str, weights: Weights) -> str:
    """Attend as Transformer-XL does, with a score for content and one for relative position."""
    queries = graph.int8_linear(value, weights["q_proj.weight"], weights["bias_u"].ravel())
    keys = graph.int8_linear(value, weights["k_proj.weight"])
    values = graph.int8_linear(value, weights["v_proj.weight"])
    by_position = _position_scores(graph, queries, weights)
    mixed = graph.node(
        "MultiHeadAttention", queries, keys, values, "", "", by_position, num_heads=_HEADS
    )
    return graph.int8_linear(mixed, weights["o_proj.weight"])


def _position_scores(graph: Graph, queries: str, weights: Weights) -> str:
    """Return shape (1, heads, frames, frames)."""
    distances = np.arange(MOST_FRAMES - 1, -MOST_FRAMES - 1, -1)
    angles = np.outer(distances, 10_000 ** (-np.arange(0, _WIDTH, 2) / _WIDTH))
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(-1, _WIDTH)
    table = waves @ weights["relative_k_proj.weight"].T / np.sqrt(_HEAD_WIDTH)

    def sliced(value: str, start: str | Array, end: str | Array, axis: int) -> str:
        return graph.node("Slice", value, start, end, np.array([axis]))

    shifted = graph.node("Add", queries, (weights["bias_v"] - weights["bias_u"]).ravel())
    shifted = graph.padded(shifted, 0, 1)
    frames = graph.node("Shape", queries, start=1, end=2)
    first = np.array([MOST_FRAMES - 1])
    step = np.array([len(distances) - 1])
    last = graph.node("Add", graph.node("Mul", frames, step), first)
    shape = graph.node("Concat", np.array([1, 1]), frames, step, axis=0)
    heads = []
    for head, keys in enumerate(np.split(table, _HEADS, axis=1)):
        start = np.array([head * _HEAD_WIDTH])
        own = sliced(shifted, start, start + _HEAD_WIDTH, 2)
        flat = graph.node("Reshape", graph.int8_linear(own, keys), np.array([-1]))
        # Read in rows that are one shorter, each row's distances fall under their frames.
        rows = graph.node("Reshape", sliced(flat, first, last, 0), shape)
        heads.append(sliced(rows, np.array([0]), frames, 3))
    return graph.node("Concat", *heads, axis=1)


def _pair(weights: Weights, name: str) -> tuple[Floats, Floats]:
    return weights[f"{name}.weight"], weights[f"{name}.bias"]
