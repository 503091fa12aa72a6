"""Write an ONNX graph layer by layer, from arrays of weights. Values are passed by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from onnx import GraphProto, ModelProto, NodeProto, TensorProto, helper, numpy_helper

from stddb.runtime.arrays import Array, Floats, Ints

# onnxruntime's own operators
_FUSED = "DynamicQuantizeMatMul", "Gelu", "MultiHeadAttention", "QuickGelu"
_VENDOR = "com.microsoft"
_OPSET = 17
_IR_VERSION = 8


class Graph:
    """Every value is float32 with shape (1, frames, width), unless a method says otherwise."""

    def __init__(
        self, input_name: str, input_width: int, prefix: str = "", *, is_batched: bool = False
    ) -> None:
        self._batch: int | str = "batch" if is_batched else 1
        self.input = input_name
        self._input_width = input_width
        self._prefix = prefix
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []

    def node(self, operator: str, *inputs: str | Array, **attributes: Any) -> str:
        """Add a node. An array among the inputs becomes a constant."""
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        output = f"{self._prefix}{operator}_{len(self._nodes)}"
        domain = _VENDOR if operator in _FUSED else ""
        self._nodes.append(helper.make_node(operator, names, [output], domain=domain, **attributes))
        return output

    def linear(self, value: str, weight: Floats, bias: Floats) -> str:
        """Add a product in floats. ``weight`` is (outputs, inputs)."""
        return self.node("Add", self.node("MatMul", value, weight.T), bias)

    def int8_linear(self, value: str, weight: Floats, bias: Floats | None = None) -> str:
        """Multiply in 8 bits. The input is quantised afresh in each run."""
        biases = () if bias is None else ("", bias)
        return self.node("DynamicQuantizeMatMul", value, *int8_weights(weight), *biases)

    def layer_norm(self, value: str, weight: Floats, bias: Floats) -> str:
        return self.node("LayerNormalization", value, weight, bias, axis=-1, epsilon=1e-5)

    def standardised(self, value: str, width: int) -> str:
        return self.layer_norm(value, np.ones(width), np.zeros(width))

    def rows(self, value: str, start: int, stop: int | None = None, step: int = 1) -> str:
        bounds = start, np.iinfo(np.int64).max if stop is None else stop, 1, step
        return self.node("Slice", value, *(np.array([bound]) for bound in bounds))

    def padded(self, value: str, before: int, after: int) -> str:
        return self.node("Pad", value, np.array([0, before, 0, 0, after, 0]))

    def joined(self, values: Sequence[str]) -> str:
        return self.node("Concat", *values, axis=2)

    def serialised(self, outputs: Mapping[str, str]) -> bytes:
        """Return the ONNX file. ``outputs`` gives the value that each output's name stands for."""
        opsets = [helper.make_opsetid("", _OPSET), helper.make_opsetid(_VENDOR, 1)]
        model = helper.make_model(
            self._described(outputs), opset_imports=opsets, ir_version=_IR_VERSION
        )
        return model.SerializeToString()

    def serialised_addition(self, outputs: Mapping[str, str]) -> bytes:
        """Return bytes to append to another graph's file. These nodes may use its values."""
        (graph := self._described(outputs)).ClearField("input")
        return ModelProto(graph=graph).SerializeToString()

    def _described(self, outputs: Mapping[str, str]) -> GraphProto:
        names = [helper.make_node("Identity", [value], [name]) for name, value in outputs.items()]
        described = helper.make_tensor_value_info
        return helper.make_graph(
            self._nodes + names,
            "stddb",
            [described(self.input, TensorProto.FLOAT, [self._batch, "ticks", self._input_width])],
            [described(name, TensorProto.FLOAT, [self._batch, "frames", None]) for name in outputs],
            self._constants,
        )

    def _constant(self, array: Array) -> str:
        name = f"{self._prefix}constant_{len(self._constants)}"
        kind = np.float32 if array.dtype.kind == "f" else array.dtype
        self._constants.append(numpy_helper.from_array(np.asarray(array, kind, order="C"), name))
        return name


def int8_weights(weight: Floats) -> tuple[Ints, Floats]:
    """Return codes of shape (inputs, outputs), and a scale for each output."""
    scales = np.abs(weight).max(axis=1).clip(1e-12) / np.float32(127)
    return np.ascontiguousarray(np.rint(weight.T / scales), np.int8), scales
