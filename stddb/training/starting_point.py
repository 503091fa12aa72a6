"""The network that a training starts from, with new outputs for the new model's phones."""

import io
from typing import NamedTuple

import torch
from torch import Tensor

from stddb.acoustic import model_files
from stddb.errors import StddbError
from stddb.layers.model import Model
from stddb.layers.model_choice import load_model
from stddb.models import heads
from stddb.models.encoders import Encoder
from stddb.phonetics import spelling_rules
from stddb.phonetics.speller import Speller
from stddb.training.head_network import HeadNetwork
from stddb.training.network import PhoneNetwork
from stddb.training.onnx_files import read_weights

_OWN_TO_PHONES = ("frame_head", "spike_head")


class StartingPoint(NamedTuple):
    network: PhoneNetwork | HeadNetwork
    model: Model | None = None  # None if the weights are random


def starting_point(choice: str | None, speller: Speller) -> StartingPoint:
    torch.manual_seed(0)
    if (model := load_model(choice)) is None:
        return StartingPoint(PhoneNetwork(len(speller.phones)))
    refusal = StddbError(f"{choice}: training can only start from a model that 'stddb train' made")
    if saved := model.read(model_files.HEADS):
        with model.blaming(model_files.HEADS):
            encoder, arrays = heads.load(io.BytesIO(saved))
        weights = {name: torch.from_numpy(array) for name, array in arrays.items()}
        start = StartingPoint(HeadNetwork(encoder, len(speller.phones)), model)
        weights = start.network.state_dict() | weights  # it may lack the universal heads
    else:
        weights = read_weights(model.read(model_files.NETWORK) or b"")
        start = StartingPoint(PhoneNetwork(len(speller.phones)), model)
    state = start.network.state_dict()
    if state.keys() - weights.keys():
        raise refusal
    if model.description.phones != speller.phones:
        sources = _nearest_phones(model.description.phones, speller.phones)
        for name in (name for name in state if name.startswith(_OWN_TO_PHONES)):
            weights[name] = _borrowed_rows(weights[name], state[name], sources)
    if any(weights[name].shape != state[name].shape for name in state):
        raise refusal
    start.network.load_state_dict({name: weights[name] for name in state})
    return start


def untrained_heads(encoder: Encoder, speller: Speller) -> StartingPoint:
    torch.manual_seed(0)
    return StartingPoint(HeadNetwork(encoder, len(speller.phones)))


def _nearest_phones(old: tuple[str, ...], new: tuple[str, ...]) -> list[int | None]:
    """Return, for each new phone: itself among the old, or else the sound that it is likeliest to
    spell.
    """

    def nearest(phone: str) -> int | None:
        spelt = [guess.phones[-1] for guess in spelling_rules.readings(phone.casefold())]
        return next((old.index(name) for name in (phone, *spelt) if name in old), None)

    return [0, *map(nearest, new[1:])]


def _borrowed_rows(old: Tensor, fresh: Tensor, sources: list[int | None]) -> Tensor:
    return torch.stack([fresh[n] if row is None else old[row] for n, row in enumerate(sources)])
