"""Convert a Whisper checkpoint from Hugging Face's layout to CTranslate2's, without PyTorch."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import safe_open

from stddb.models.checkpoints import WEIGHTS, WHISPER_FILES
from stddb.runtime.arrays import Floats

_TIMESTAMP_S = 0.02


class _Checkpoint:
    """Fills the layers of CTranslate2's specification, by their names in the checkpoint."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def tensor(self, name: str) -> Floats:
        # Opened for each, or its mapped pages would double the memory that is needed.
        with safe_open(self._path, "numpy") as file:
            return file.get_tensor(f"model.{name}").astype(np.float32, copy=False)

    def linear(self, layer: Any, *names: str) -> None:
        """Stack several projections into one. The keys' has no bias."""
        weights = [self.tensor(f"{name}.weight") for name in names]
        biases = [
            np.zeros_like(weight[:, 0]) if name.endswith("k_proj") else self.tensor(f"{name}.bias")
            for name, weight in zip(names, weights, strict=True)
        ]
        layer.weight = np.concatenate(weights)
        layer.bias = np.concatenate(biases)

    def norm(self, layer: Any, name: str) -> None:
        layer.gamma, layer.beta = self.tensor(f"{name}.weight"), self.tensor(f"{name}.bias")

    def attention(self, layer: Any, name: str, *groups: str) -> None:
        self.norm(layer.layer_norm, f"{name}_layer_norm")
        for linear, group in zip(layer.linear, (*groups, "out"), strict=True):
            self.linear(linear, *(f"{name}.{part}_proj" for part in group.split()))

    def stack(self, stack: Any, side: str) -> None:
        stack.position_encodings.encodings = self.tensor(f"{side}.embed_positions.weight")
        self.norm(stack.layer_norm, f"{side}.layer_norm")
        for n, layer in enumerate(stack.layer):
            name = f"{side}.layers.{n}"
            self.attention(layer.self_attention, f"{name}.self_attn", "q k v")
            if side == "decoder":
                self.attention(layer.attention, f"{name}.encoder_attn", "q", "k v")
            self.norm(layer.ffn.layer_norm, f"{name}.final_layer_norm")
            self.linear(layer.ffn.linear_0, f"{name}.fc1")
            self.linear(layer.ffn.linear_1, f"{name}.fc2")


def convert(files: Mapping[str, Path], folder: Path) -> None:
    """Write a faster-whisper model in 8-bit integers. ``files`` are by their published names."""
    from ctranslate2.specs import WhisperSpec

    shape, decoding, tokenizer = (json.loads(files[n].read_bytes()) for n in WHISPER_FILES[:3])
    sizes = ("layers", "attention_heads")
    spec = WhisperSpec(*(shape[f"{side}_{n}"] for side in ("encoder", "decoder") for n in sizes))
    checkpoint = _Checkpoint(files[WEIGHTS])
    for name in ("conv1", "conv2"):
        checkpoint.linear(getattr(spec.encoder, name), f"encoder.{name}")
    checkpoint.stack(spec.encoder, "encoder")
    checkpoint.stack(spec.decoder, "decoder")
    embeddings = checkpoint.tensor("decoder.embed_tokens.weight")
    spec.decoder.embeddings.weight = spec.decoder.projection.weight = embeddings
    spec.config.suppress_ids = decoding["suppress_tokens"]
    spec.config.suppress_ids_begin = decoding["begin_suppress_tokens"]
    spec.config.lang_ids = sorted(decoding.get("lang_to_id", {}).values())
    spec.config.alignment_heads = decoding.get("alignment_heads", [])
    spec.register_vocabulary(_vocabulary(tokenizer, shape["vocab_size"]))
    spec.validate()
    spec.optimize("int8")
    spec.save(str(folder))
    for name in WHISPER_FILES[2:]:
        shutil.copyfile(files[name], folder / name)


def _vocabulary(tokenizer: Mapping[str, Any], size: int) -> list[str]:
    """Return the tokens in order. Older tokenizers leave out the timestamps, which come last."""
    added = {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
    numbers = tokenizer["model"]["vocab"] | added
    timestamps = [f"<|{n * _TIMESTAMP_S:.2f}|>" for n in range(size - len(numbers))]
    return sorted(numbers, key=numbers.__getitem__) + timestamps
