"""The pretrained encoders, and fetching their weights from Hugging Face."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stddb.models import hub
from stddb.runtime.arrays import Floats
from stddb.runtime.progress import log

WEIGHTS = "model.safetensors"
SMALL_FILES = "config.json", "generation_config.json", "tokenizer.json", "preprocessor_config.json"
_PREFIX = "model.encoder."


@dataclass(frozen=True)
class Encoder:
    name: str
    revision: str
    sha256: str
    megabytes: int
    width: int
    layers: tuple[int, ...]  # that the heads read

    @property
    def repository(self) -> str:
        return f"openai/{self.name}"

    def weights(self) -> dict[str, Floats]:
        from safetensors import safe_open

        with safe_open(self.checkpoint(), "numpy") as file:
            names = [name for name in list(file.keys()) if name.startswith(_PREFIX)]
            return {name.removeprefix(_PREFIX): file.get_tensor(name) for name in names}

    def checkpoint(self) -> Path:
        """The verified file, from Hugging Face's cache or else fetched into it."""
        if cached := hub.cached_file(self.repository, WEIGHTS, self.revision):
            if self._is_whole(cached):
                return cached
            log.warning("%s is damaged, so it is fetched again", cached)
        path = hub.download(self.repository, WEIGHTS, self.revision, again=cached is not None)
        if not self._is_whole(path):
            raise hub.UnavailableError(f"the download of {self.repository} is damaged; try again")
        with suppress(hub.UnavailableError):  # with these few, it can also transcribe offline
            for name in SMALL_FILES:
                hub.download(self.repository, name, self.revision)
        return path

    def _is_whole(self, path: Path) -> bool:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256


ENCODERS = {
    encoder.name: encoder
    for encoder in (
        Encoder(
            "whisper-tiny",
            "169d4a4341b33bc18d8881c4b69c2e104e1cc0af",
            "7ebd0e69e78190ffe1438491fa05cc1f5c1aa3a4c4db3bc1723adbb551ea2395",
            151,
            384,
            (2, 3, 4),
        ),
        Encoder(
            "whisper-base",
            "e37978b90ca9030d5170a5c07aadb050351a65bb",
            "07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b",
            290,
            512,
            (4, 5, 6),
        ),
        Encoder(
            "whisper-small",
            "973afd24965f72e36ca33b3055d56a652f456b4d",
            "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
            967,
            768,
            (8, 10, 12),
        ),
    )
}
