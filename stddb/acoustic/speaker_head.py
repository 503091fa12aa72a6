"""The part of a network that tells voices apart. It reads the lowest layers of the encoder.

It is kept apart from the model, so that the copy in an older database can use it too.
"""

import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np


class SpeakerHead(NamedTuple):
    graph: bytes  # ONNX nodes and one output, whose inputs are values inside the encoder
    signs: list[bytes]  # what the encoder's file must hold: those names, and some of its weights

    @classmethod
    def load(cls, path: Path) -> "SpeakerHead":
        with np.load(path) as arrays:
            graph, *signs = (arrays[name].tobytes() for name in arrays.files)
        return cls(graph, signs)

    def save(self, path: Path) -> None:
        np.savez_compressed(path, *(np.frombuffer(b, np.uint8) for b in (self.graph, *self.signs)))

    @property
    def fingerprint(self) -> str:
        """Only voiceprints that have the same one can be compared."""
        return hashlib.sha256(self.graph).hexdigest()[:12]

    def fits(self, onnx: bytes) -> bool:
        return all(sign in onnx for sign in self.signs)

    def attached_to(self, onnx: bytes) -> bytes:
        """Protocol buffers merge when they are joined, so this adds the nodes to the graph."""
        return onnx + self.graph
