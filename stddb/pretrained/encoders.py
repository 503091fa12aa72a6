"""The pretrained encoders, and fetching their weights from Hugging Face."""

import hashlib
import logging
import threading
from dataclasses import dataclass
from pathlib import Path

from stddb.arrays import Floats
from stddb.errors import StddbError, first_line
from stddb.progress import log

_FILE = "model.safetensors"
_PREFIX = "model.encoder."
PATIENCE_S = 6.0  # for the hub's first answer


class UnavailableError(StddbError):
    """The weights cannot be fetched now."""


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
        from huggingface_hub import try_to_load_from_cache

        cached = try_to_load_from_cache(self.repository, _FILE, revision=self.revision)
        if isinstance(cached, str):
            if self._is_whole(Path(cached)):
                return Path(cached)
            log.warning("%s is damaged, so it is fetched again", cached)
        path = self._download(again=isinstance(cached, str))
        if not self._is_whole(path):
            raise UnavailableError(f"the download of {self.repository} is damaged; try again")
        return path

    def _is_whole(self, path: Path) -> bool:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self.sha256

    def _download(self, *, again: bool) -> Path:
        from huggingface_hub import hf_hub_download

        logging.getLogger("huggingface_hub").setLevel(logging.ERROR)  # we report what matters
        try:
            self._reach_hub()
            log.info("fetching %s from Hugging Face, once: %d MB", self.repository, self.megabytes)
            return Path(
                hf_hub_download(
                    self.repository, _FILE, revision=self.revision, force_download=again
                )
            )
        except Exception as error:  # the hub's, the network's and the disk's share no narrower base
            raise UnavailableError(
                f"cannot fetch {self.repository} from Hugging Face ({first_line(error)})"
            ) from error

    def _reach_hub(self) -> None:
        """Ask once, briefly: the download itself would go on retrying for minutes."""
        from huggingface_hub import get_session, hf_hub_url

        outcome: list[BaseException | None] = []

        def ask() -> None:
            try:
                url = hf_hub_url(self.repository, _FILE, revision=self.revision)
                get_session().head(url, timeout=PATIENCE_S)
                outcome.append(None)
            except Exception as error:
                outcome.append(error)

        # In a thread, because no timeout covers looking up the host's name.
        (thread := threading.Thread(target=ask, daemon=True)).start()
        thread.join(PATIENCE_S)
        if error := outcome[0] if outcome else TimeoutError("it does not answer"):
            raise error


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
