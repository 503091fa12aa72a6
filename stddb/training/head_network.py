"""The heads that are trained on a frozen encoder. ``models/heads.py`` is their ONNX twin."""

import torch
from torch import Tensor, nn

from stddb.models.encoders import Encoder
from stddb.phonetics.romanisation import ALPHABET
from stddb.training.network import Block

WIDTH = 256
BLOCKS = 4


class HeadNetwork(nn.Module):
    """The encoder's features (1, frames, width) in; logits for each frame out.

    The first three heads are those of ``PhoneNetwork``. ``letter_head`` spells what is said in
    Latin letters, by CTC, and ``english_head`` says whether it is English.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, encoder: Encoder, phone_count: int) -> None:
        super().__init__()
        self.encoder = encoder
        feature_width = encoder.width * len(encoder.layers)
        self.register_buffer("mean", torch.zeros(feature_width))
        self.register_buffer("spread", torch.ones(feature_width))
        self.project = nn.Linear(feature_width, WIDTH)
        self.entry_norm = nn.LayerNorm(WIDTH)
        self.blocks = nn.ModuleList(Block(WIDTH) for _ in range(BLOCKS))
        self.exit_norm = nn.LayerNorm(WIDTH)
        self.frame_head = nn.Linear(WIDTH, phone_count)
        self.spike_head = nn.Linear(WIDTH, phone_count)
        self.edge_head = nn.Linear(WIDTH, 4)
        self.letter_head = nn.Linear(WIDTH, len(ALPHABET))
        self.english_head = nn.Linear(WIDTH, 2)

    def forward(self, standardised: Tensor, is_sound: Tensor) -> list[Tensor]:
        hidden = self.exit_norm(self.layers(standardised, is_sound)[-1])
        heads = self.frame_head, self.spike_head, self.edge_head, self.letter_head
        return [head(hidden)[0].float() for head in (*heads, self.english_head)]

    def layers(self, standardised: Tensor, is_sound: Tensor) -> list[Tensor]:
        """Return each layer's output.

        ``is_sound`` (frames, 1) is 0 between packed clips, so that each is heard alone.
        """
        outputs = [self.entry_norm(self.project(standardised))]
        for block in self.blocks:
            outputs.append(block(outputs[-1] * is_sound))
        return outputs
