"""Write the network as ONNX, and read its weights back to start another from."""

import io
import warnings

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from stddb.acoustic.network import EMBEDDING, HEADS
from stddb.features.log_mel import BANDS
from stddb.runtime.arrays import Floats
from stddb.training.network import TICKS_PER_FRAME, PhoneNetwork

_PREFIX = "network."
_HALF = ".half"
_SMALLEST_HALVED = 1024  # values in a tensor


class _Deployed(nn.Module):
    def __init__(self, network: PhoneNetwork, projection: Floats) -> None:
        super().__init__()
        self.network = network
        self.projection = nn.Parameter(torch.from_numpy(projection))

    def forward(self, spectra: Tensor) -> list[Tensor]:
        layers = self.network.layers(spectra)
        embedding = self.network.inner(layers) @ self.projection[:-1] + self.projection[-1]
        return [embedding, *self.network.heads(layers[-1])]


def export(network: PhoneNetwork, projection: Floats) -> bytes:
    file, outputs = io.BytesIO(), [EMBEDDING, *HEADS[:3]]  # it has no head for letters or English
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that this exporter is the older of two
        torch.onnx.export(
            _Deployed(network, projection).eval(),
            (torch.zeros(1, 120 * TICKS_PER_FRAME, BANDS),),
            file,  # type: ignore[arg-type]
            input_names=["log_mel"],
            output_names=outputs,
            dynamic_axes={"log_mel": {1: "ticks"}, **{name: {1: "frames"} for name in outputs}},
            opset_version=17,
            do_constant_folding=False,  # or the weights would lose their names
            dynamo=False,
        )
    return _halved(onnx.load_from_string(file.getvalue())).SerializeToString()


def read_weights(data: bytes) -> dict[str, Tensor]:
    """Return a network's weights; none, if ``export`` did not write it."""
    graph = onnx.load_from_string(data).graph
    arrays = {t.name.removesuffix(_HALF): numpy_helper.to_array(t) for t in graph.initializer}
    for node in graph.node:  # equal tensors are stored once
        if node.op_type == "Identity" and node.input[0] in arrays:
            arrays[node.output[0]] = arrays[node.input[0]]
    return {
        name.removeprefix(_PREFIX): torch.from_numpy(array.astype(np.float32))
        for name, array in arrays.items()
        if name.startswith(_PREFIX)
    }


def _halved(model: onnx.ModelProto) -> onnx.ModelProto:
    """Halve the weights' size.

    Every database keeps a copy, so weights are stored in 16 bits; loading widens them again.
    """
    for tensor in model.graph.initializer:
        array = numpy_helper.to_array(tensor)
        name = tensor.name
        if array.dtype == np.float32 and array.size >= _SMALLEST_HALVED:
            tensor.CopyFrom(numpy_helper.from_array(array.astype(np.float16), name + _HALF))
            widen = helper.make_node("Cast", [name + _HALF], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, widen)
    return model
