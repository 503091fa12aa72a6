"""Keep 8-bit products from overflowing, on x86 processors that lack the VNNI instructions.

Such a processor multiplies two neighbouring inputs, each up to 255, by their weights, and adds the
two products in 16 bits. onnxruntime's own cure is slower. Ours shrinks each output's weights
until no two neighbours sum to more than 128, which costs a third of a bit.
"""

import hashlib

import numpy as np
from llvmlite.binding import get_host_cpu_features

from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.user_cache import cached_or_made

_OUR_PRODUCT = "DynamicQuantizeMatMul"
_MOST_PAIR_SUM = 127  # rounding may add one


def may_overflow() -> bool:
    has = get_host_cpu_features()
    return bool(has.get("avx2") and not (has.get("avx512vnni") or has.get("avxvnni")))


def with_safe_weights(onnx: bytes) -> bytes | None:
    """Return the graph with its weights shrunk; None if it has products that we did not write.

    It is done on loading, since a model is known by its bytes and databases hold copies.
    """
    if _OUR_PRODUCT.encode() not in onnx:
        return None
    name = f"safe-{hashlib.sha256(onnx).hexdigest()[:16]}"
    return cached_or_made(name, lambda: _rewritten(onnx)) or None


def _rewritten(onnx: bytes) -> bytes:
    from onnx import ModelProto, numpy_helper

    graph = (model := ModelProto.FromString(onnx)).graph
    constants = {constant.name: constant for constant in graph.initializer}
    products = [node for node in graph.node if node.op_type == _OUR_PRODUCT]
    if not products or any(any(node.input[3:4]) for node in products):
        return b""
    for node in products:
        stored = [constants[name] for name in node.input[1:3]]
        for constant, array in zip(
            stored, shrunk(*map(numpy_helper.to_array, stored)), strict=True
        ):
            constant.CopyFrom(numpy_helper.from_array(array, constant.name))
    return model.SerializeToString()


def shrunk(codes: Ints, scales: Floats) -> tuple[Ints, Floats]:
    """Return the weights, shrunk so that no pair overflows.

    ``codes`` is (inputs, outputs), and each output has a scale.
    """
    sums = codes[:-1:2].astype(np.int16) + codes[1::2]
    factors = np.abs(sums).max(axis=0, initial=_MOST_PAIR_SUM) / np.float32(_MOST_PAIR_SUM)
    return np.rint(codes / factors).astype(np.int8), (scales * factors).astype(np.float32)
