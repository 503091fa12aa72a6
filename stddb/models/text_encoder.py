"""Embed texts by IBM's Granite, an XLM-RoBERTa of six layers whose first token stands for all."""

import json
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stddb.acoustic.network import open_session
from stddb.errors import StddbError, first_line
from stddb.models.checkpoints import CONVERTED, GRANITE, WEIGHTS
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.parallel import parallel_map

if TYPE_CHECKING:
    from stddb.models.onnx_graph import Graph

WIDTH = 384
_MOST_TOKENS = 512
_FIRST_POSITION = 2  # RoBERTa's come after that of its padding
_BATCH = 256  # tokens
_GRAPH = "encoder.onnx"
_TOKENIZER = "tokenizer.json"
_TOKEN = np.dtype([("codes", np.int8, WIDTH), ("scale", np.float32)])
_SMALL_TALK = (
    "Well, I don't know. It was a long time ago, you know, and we just did what we had to do.",
    "Yeah, so then he said that to her, and she told me about it later. I remember that.",
    "Okay, and can you tell me a little more about that? Sure, I think so. Let me see.",
    "And they went over there and came back again, and we all had a good time, I guess.",
)


class TextEncoder:
    def __init__(self, folder: Path) -> None:
        from tokenizers import Tokenizer

        try:
            self._tokens = np.load(folder / CONVERTED, mmap_mode="r")
            self._session = open_session((folder / _GRAPH).read_bytes())
            self._tokenizer = Tokenizer.from_buffer((folder / _TOKENIZER).read_bytes())
        except (OSError, ValueError) as error:
            cause = f"cannot load the model for topics ({first_line(error)})"
            raise StddbError(f"{folder}: {cause}; delete that folder, and try again") from error
        self._tokenizer.enable_truncation(_MOST_TOKENS)
        self._tokenizer.no_padding()

    def embed(self, texts: Sequence[str]) -> Floats:
        """Return shape (texts, ``WIDTH``). Each row has the length 1."""
        numbers = [self._tokenizer.encode(text).ids for text in texts]
        embeddings = np.zeros((len(texts), WIDTH), np.float32)

        def embed_alike(batch: Ints) -> None:
            tokens = self._tokens[[numbers[n] for n in batch]]
            rows = tokens["codes"] * tokens["scale"][..., None]
            embeddings[batch] = self._session.run(None, {"tokens": rows})[0][:, 0]

        # Texts of one length need no padding, and share the reading of the weights.
        lengths = np.array(list(map(len, numbers)), int)
        batches = []
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            batches += np.array_split(alike, min(len(alike), len(alike) * length // _BATCH + 1))
        parallel_map(embed_alike, batches)
        return embeddings / np.linalg.norm(embeddings, axis=1, keepdims=True)

    @cached_property
    def small_talk(self) -> Floats:
        """The mean embedding of speech that is about nothing."""
        return self.embed(_SMALL_TALK).mean(axis=0)


@cache
def text_encoder() -> TextEncoder:
    """Return the one encoder. It is fetched and converted the first time."""
    return TextEncoder(converted_folder())


def converted_folder() -> Path:
    return GRANITE.converted(_convert)


def _convert(files: Mapping[str, Path], folder: Path) -> None:
    import ml_dtypes  # noqa: F401  which gives NumPy the checkpoint's bfloat16
    from safetensors.numpy import load_file

    from stddb.models.onnx_graph import Graph, int8_weights

    config = json.loads(files["config.json"].read_bytes())
    weights = {name: own.astype(np.float32) for name, own in load_file(files[WEIGHTS]).items()}
    graph = Graph("tokens", WIDTH, is_batched=True)
    positions = weights["embeddings.position_embeddings.weight"][_FIRST_POSITION:]
    positions += weights["embeddings.token_type_embeddings.weight"][0]
    count = graph.node("Shape", graph.input, start=1, end=2)
    hidden = graph.node("Add", graph.input, graph.node("Slice", positions, np.array([0]), count))
    hidden = graph.layer_norm(hidden, *_pair(weights, "embeddings.LayerNorm"))
    for layer in range(config["num_hidden_layers"]):
        own = {name.removeprefix(f"encoder.layer.{layer}."): w for name, w in weights.items()}
        hidden = _layer(graph, hidden, own, config["num_attention_heads"])
    (folder / _GRAPH).write_bytes(graph.serialised({"first": graph.rows(hidden, 0, 1)}))
    (folder / _TOKENIZER).write_bytes(files[_TOKENIZER].read_bytes())
    codes, scales = int8_weights(weights["embeddings.word_embeddings.weight"])
    tokens = np.empty(len(scales), _TOKEN)
    tokens["codes"] = codes.T
    tokens["scale"] = scales
    with (folder / CONVERTED).open("wb") as file:
        np.save(file, tokens)


def _layer(graph: "Graph", hidden: str, weights: Mapping[str, Floats], heads: int) -> str:
    def product(value: str, name: str) -> str:
        return graph.linear(value, *_pair(weights, name))

    def added(value: str, branch: str, name: str) -> str:
        total = graph.node("Add", value, product(branch, f"{name}.dense"))
        return graph.layer_norm(total, *_pair(weights, f"{name}.LayerNorm"))

    parts = (product(hidden, f"attention.self.{name}") for name in ("query", "key", "value"))
    mixed = graph.node("MultiHeadAttention", *parts, num_heads=heads)
    hidden = added(hidden, mixed, "attention.output")
    return added(hidden, graph.node("Gelu", product(hidden, "intermediate.dense")), "output")


def _pair(weights: Mapping[str, Floats], name: str) -> tuple[Floats, Floats]:
    return weights[f"{name}.weight"], weights[f"{name}.bias"]
