"""The phone network: convolutions only, so a frame depends on a bounded stretch of sound."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from stddb.features.log_mel import BANDS

TICKS_PER_FRAME = 3
WIDTH = 256
_BLOCKS = 10
_EMBEDDING_BLOCK = 6
_KERNEL = 9
BLOCK_REACH = _KERNEL // 2
_FILTERS = 32
_LEVEL_REACH = 50  # frames on each side over which the level and the mean spectrum are taken
_DYNAMIC_RANGE = 1e-5
CONTEXT_FRAMES = 2 * _LEVEL_REACH + _BLOCKS * BLOCK_REACH + 4


class PhoneNetwork(nn.Module):
    """Log mel spectra (batch, ticks, bands) in; three sets of logits per frame out.

    ``frame_head`` says which phone is being said, silence being 0. ``spike_head`` is trained by
    CTC and marks each phone once, the blank being 0. ``edge_head`` says whether the phone opens
    or closes a word.
    """

    def __init__(self, phone_count: int) -> None:
        super().__init__()
        self.front = nn.Sequential(
            nn.Conv2d(2, _FILTERS, (5, 5), stride=(TICKS_PER_FRAME, 2), padding=(1, 2)),
            nn.ReLU(),
            nn.Conv2d(_FILTERS, _FILTERS, 3, stride=(1, 2), padding=1),
            nn.ReLU(),
        )
        self.project = nn.Linear(_FILTERS * BANDS // 4, WIDTH)
        self.entry_norm = nn.LayerNorm(WIDTH)
        self.blocks = nn.ModuleList(Block(WIDTH) for _ in range(_BLOCKS))
        self.exit_norm = nn.LayerNorm(WIDTH)
        self.frame_head = nn.Linear(WIDTH, phone_count)
        self.spike_head = nn.Linear(WIDTH, phone_count)
        self.edge_head = nn.Linear(WIDTH, 4)

    def forward(self, spectra: Tensor) -> list[Tensor]:
        return self.heads(self.layers(spectra)[-1])

    def heads(self, last_layer: Tensor) -> list[Tensor]:
        hidden = self.exit_norm(last_layer)
        return [head(hidden).float() for head in (self.frame_head, self.spike_head, self.edge_head)]

    def inner(self, layers: list[Tensor]) -> Tensor:
        """What spoken queries are matched by. It carries over to other languages."""
        return functional.layer_norm(layers[_EMBEDDING_BLOCK], (WIDTH,))

    def layers(self, spectra: Tensor) -> list[Tensor]:
        """The output of each block, (batch, frames, WIDTH). Ticks must fill whole frames."""
        maps = self.front(_normalised_views(spectra))
        hidden = self.entry_norm(self.project(maps.permute(0, 2, 3, 1).flatten(2)))
        outputs = []
        for block in self.blocks:
            hidden = block(hidden)
            outputs.append(hidden)
        return outputs


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.mix = nn.Conv2d(width, width, (_KERNEL, 1), padding=(BLOCK_REACH, 0), groups=width)
        self.norm = nn.LayerNorm(width)
        self.expand = nn.Linear(width, 2 * width)
        self.contract = nn.Linear(2 * width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        # As a channels-last image the depthwise convolution needs no copy, and is far faster.
        mixed = self.mix(hidden.unsqueeze(2).permute(0, 3, 1, 2)).permute(0, 2, 3, 1).squeeze(2)
        update: Tensor = self.contract(functional.relu(self.expand(self.norm(hidden + mixed))))
        return hidden + update


def _normalised_views(spectra: Tensor) -> Tensor:
    """Two views: less the local level, and less the local mean spectrum too.

    The second removes the microphone; the first still serves a query too short to have a mean.
    """
    power = spectra.exp()
    level = _local_mean(power.mean(dim=2, keepdim=True))
    levelled = (power / level + _DYNAMIC_RANGE).log()
    views = [(levelled + 4) / 3, (levelled - _local_mean(levelled)) / 3]
    return torch.stack(views, dim=3).permute(0, 3, 1, 2)


def _local_mean(values: Tensor) -> Tensor:
    frames = functional.avg_pool1d(values.transpose(1, 2), TICKS_PER_FRAME)
    means = functional.avg_pool1d(
        frames, 2 * _LEVEL_REACH + 1, 1, _LEVEL_REACH, count_include_pad=False
    )
    return functional.interpolate(means, scale_factor=TICKS_PER_FRAME).transpose(1, 2)
