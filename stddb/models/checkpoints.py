"""A pretrained model's published files: fetching them, and converting them once."""

import hashlib
import shutil
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from stddb.models import hub
from stddb.runtime.progress import log
from stddb.runtime.user_cache import cache_folder

WEIGHTS = "model.safetensors"
WHISPER_FILES = (
    "config.json",
    "generation_config.json",
    "tokenizer.json",
    "preprocessor_config.json",
)
Converter = Callable[[Mapping[str, Path], Path], None]  # from files by their names, into a folder
_converting = threading.Lock()


@dataclass(frozen=True)
class Checkpoint:
    repository: str
    revision: str | None = None  # None for one that a user named, which is not pinned
    sha256: str | None = None  # of the weights
    download_mb: int = 0
    size_mb: int = 0  # once it is converted
    purpose: str = ""
    small_files: tuple[str, ...] = WHISPER_FILES

    @property
    def folder(self) -> Path:
        """Where its converted form is kept."""
        name = Path(self.repository).name
        return cache_folder() / name.split("-")[0] / f"{name}-{(self.revision or 'main')[:12]}"

    def missing_mb(self) -> int:
        """Return what must be fetched before it can be used."""
        is_here = self._is_converted() or hub.cached_file(self.repository, WEIGHTS, self.revision)
        return 0 if is_here else self.download_mb

    def weights(self) -> Path:
        """Return the verified file, from Hugging Face's cache or else fetched into it."""
        cached = hub.cached_file(self.repository, WEIGHTS, self.revision)
        if cached and self._is_whole(cached):
            return cached
        if cached:
            log.warning("%s is damaged, so it is fetched again", cached)
        path = hub.download(self.repository, WEIGHTS, self.revision, again=cached is not None)
        if not self._is_whole(path):
            raise hub.UnavailableError(f"the download of {self.repository} is damaged; try again")
        with suppress(hub.UnavailableError):  # with these few, it can be converted offline
            self._small_files()
        return path

    def converted(self, convert: Converter) -> Path:
        """Return its folder, fetching and converting it if that has not been done."""
        with _converting:
            if not self._is_converted():
                files = self._small_files() | {WEIGHTS: self.weights()}
                log.info("preparing %s for this computer, once", self.repository)
                self.folder.parent.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=self.folder.parent) as scratch:
                    draft = Path(scratch, "model")
                    draft.mkdir()
                    convert(files, draft)
                    if not self._is_converted():  # or another program has just made it
                        shutil.rmtree(self.folder, ignore_errors=True)
                        draft.rename(self.folder)
        return self.folder

    def _small_files(self) -> dict[str, Path]:
        return {
            name: hub.cached_file(self.repository, name, self.revision)
            or hub.download(self.repository, name, self.revision)
            for name in self.small_files
        }

    def _is_converted(self) -> bool:
        return (self.folder / "model.bin").exists()

    def _is_whole(self, path: Path) -> bool:
        with path.open("rb") as file:
            return self.sha256 in (None, hashlib.file_digest(file, "sha256").hexdigest())


WHISPER_TINY = Checkpoint(
    "openai/whisper-tiny",
    "169d4a4341b33bc18d8881c4b69c2e104e1cc0af",
    "7ebd0e69e78190ffe1438491fa05cc1f5c1aa3a4c4db3bc1723adbb551ea2395",
    download_mb=151,
)
WHISPER_BASE = Checkpoint(
    "openai/whisper-base",
    "e37978b90ca9030d5170a5c07aadb050351a65bb",
    "07cadb9f25677c8d50df603e66a98fbd842cce45047139baeb16e6219a1e807b",
    download_mb=290,
    size_mb=100,
    purpose="For --whisper-model: three times as fast, and less accurate.",
)
WHISPER_SMALL = Checkpoint(
    "openai/whisper-small",
    "973afd24965f72e36ca33b3055d56a652f456b4d",
    "1d7734884874f1a1513ed9aa760a4f8e97aaa02fd6d93a3a85d27b2ae9ca596b",
    download_mb=967,
    size_mb=340,
    purpose="For --whisper-model: verifies and transcribes. The default.",
)
