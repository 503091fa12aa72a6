"""Our Muon against PyTorch's."""

import copy

import pytest
import torch

from stddb.training.muon import Muon


@pytest.mark.parametrize("shape", [(24, 60), (60, 24), (32, 32)])
def test_it_moves_weights_as_pytorchs_does_and_resumes_from_its_checkpoint(shape):
    torch.manual_seed(0)
    start = torch.randn(shape)
    ours, theirs = (torch.nn.Parameter(start.clone()) for _ in range(2))
    reference = torch.optim.Muon([theirs], 0.1, weight_decay=0.1, adjust_lr_fn="match_rms_adamw")
    optimiser = Muon([ours], 0.1, weight_decay=0.1)
    for step in range(6):
        ours.grad = theirs.grad = torch.randn(shape)
        optimiser.step()
        reference.step()
        if step == 2:
            optimiser = Muon([ours], 0.0, weight_decay=0.0)
            optimiser.load_state_dict(copy.deepcopy(reference.state_dict()))
    assert (ours - theirs).norm() < 0.04 * (theirs - start).norm()  # bfloat16's rounding
