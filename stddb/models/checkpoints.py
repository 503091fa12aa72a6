"""A pretrained model's published files: fetching them, and converting them once."""

import hashlib
import shutil
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from stddb.errors import StddbError
from stddb.models import hub
from stddb.runtime.progress import log
from stddb.runtime.user_cache import cache_folder

WEIGHTS = "model.safetensors"
CONVERTED = "model.bin"  # every converted folder has one
WHISPER_FILES = (
    "config.json",
    "generation_config.json",
    "tokenizer.json",
    "preprocessor_config.json",
)
Converter = Callable[[Mapping[str, Path], Path], None]  # from files by their names, into a folder
_MANIFEST = "contents.txt"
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
                self._fill(partial(convert, files))
        return self.folder

    def install(self, carried: Path) -> None:
        """Copy its converted form from another computer's folder."""
        listed = carried / _MANIFEST
        if not listed.exists() or listed.read_bytes() != _manifest(carried, self.repository):
            cause = f"it is not a whole copy of {self.repository} from 'stddb models --to'"
            raise StddbError(f"{carried}: {cause}")
        self._fill(lambda draft: shutil.copytree(carried, draft, dirs_exist_ok=True))

    def _fill(self, write: Callable[[Path], object]) -> None:
        """Make its folder whole, or not at all."""
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.folder.parent) as scratch:
            draft = Path(scratch, "model")
            draft.mkdir()
            write(draft)
            if not self._is_converted():  # or another program has just made it
                shutil.rmtree(self.folder, ignore_errors=True)
                draft.rename(self.folder)

    def _small_files(self) -> dict[str, Path]:
        return {
            name: hub.cached_file(self.repository, name, self.revision)
            or hub.download(self.repository, name, self.revision)
            for name in self.small_files
        }

    def _is_converted(self) -> bool:
        return (self.folder / CONVERTED).exists()

    def _is_whole(self, path: Path) -> bool:
        with path.open("rb") as file:
            return self.sha256 in (None, hashlib.file_digest(file, "sha256").hexdigest())


def write_manifest(folder: Path, model: str) -> None:
    (folder / _MANIFEST).write_bytes(_manifest(folder, model))


def _manifest(folder: Path, model: str) -> bytes:
    """Return the model's name and its files' checksums. A file manager's files are left out."""
    lines = [model]
    for path in sorted(folder.glob("[!.]*")):
        if path.suffix in (".bin", ".onnx", ".json"):
            with path.open("rb") as file:
                lines.append(f"{hashlib.file_digest(file, 'sha256').hexdigest()} {path.name}")
    return "\n".join(lines).encode()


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
    purpose="Transcribes other languages, and gives a second opinion.",
)


WHISPER_TURBO = Checkpoint(
    "openai/whisper-large-v3-turbo",
    "41f01f3fe87f28c78e2fbf8b568835947dd65ed9",
    "542566a422ae4f3fd23f1ba11add198fca01bbf82e66e6a2857b3f608b1eb9d1",
    download_mb=1618,
    size_mb=820,
    purpose="For --whisper-model: the most accurate, and several times as slow.",
)
PARAKEET = Checkpoint(
    "nvidia/parakeet-tdt-0.6b-v3",
    "541d1f99c6b0c3cd0b11a95167540bb8edefd82b",
    "3a2026366188c8c68598edbbff92f8d11590a08e0ae2e6775544e7b07d6a5e11",
    download_mb=2508,
    size_mb=680,
    purpose="Transcribes 25 European languages. By NVIDIA, under CC BY 4.0.",
    small_files=("config.json", "tokenizer.json"),
)
GRANITE = Checkpoint(
    "ibm-granite/granite-embedding-107m-multilingual",
    "d6cffd338414d6a1c1f5decfad5fec62eebc90d5",
    "ae6f20cc5dc433041118c900b652d87532e1335dade78c37765f0b94d1161283",
    download_mb=214,
    size_mb=155,
    purpose="Finds topics, and ranks key terms. By IBM, under Apache 2.0.",
    small_files=("config.json", "tokenizer.json"),
)
