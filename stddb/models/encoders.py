"""The pretrained encoders that a phone model's heads can be built on."""

from dataclasses import dataclass
from pathlib import Path

from stddb.models.checkpoints import WHISPER_BASE, WHISPER_SMALL, WHISPER_TINY, Checkpoint
from stddb.runtime.arrays import Floats

_PREFIX = "model.encoder."


@dataclass(frozen=True)
class Encoder:
    checkpoint: Checkpoint
    width: int
    layers: tuple[int, ...]  # that the heads read

    @property
    def name(self) -> str:
        return Path(self.checkpoint.repository).name

    def weights(self) -> dict[str, Floats]:
        return encoder_weights(self.checkpoint.weights())


def encoder_weights(path: Path) -> dict[str, Floats]:
    from safetensors import safe_open

    with safe_open(path, "numpy") as file:
        names = [name for name in list(file.keys()) if name.startswith(_PREFIX)]
        return {name.removeprefix(_PREFIX): file.get_tensor(name) for name in names}


ENCODERS = {
    encoder.name: encoder
    for encoder in (
        Encoder(WHISPER_TINY, 384, (2, 3, 4)),
        Encoder(WHISPER_BASE, 512, (4, 5, 6)),
        Encoder(WHISPER_SMALL, 768, (8, 10, 12)),
    )
}
