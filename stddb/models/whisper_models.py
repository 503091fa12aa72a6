"""From the name of a Whisper model to a folder that faster-whisper can load."""

import shutil
import tempfile
import threading
from contextlib import suppress
from os import PathLike
from pathlib import Path

from stddb.asr.whisper import FAST_ENCODER
from stddb.errors import StddbError, first_line
from stddb.models import hub
from stddb.models.encoders import ENCODERS, SMALL_FILES, WEIGHTS
from stddb.runtime.progress import log
from stddb.runtime.user_cache import cache_folder

DEFAULT, LIGHT = "openai/whisper-small", "openai/whisper-base"
PINNED = {encoder.repository: encoder for encoder in ENCODERS.values()}
_MODEL_FILE = "model.bin"
_PURPOSES = {
    DEFAULT: (340, "For --whisper-model: verifies and transcribes. The default."),
    LIGHT: (100, "For --whisper-model: three times as fast, and less accurate."),
}
_converting = threading.Lock()


def full_name(model: str | PathLike[str] | None) -> str:
    """Return a name that means the same model in any working folder."""
    return str(Path(model).resolve()) if model and Path(model).is_dir() else str(model or DEFAULT)


def download_mb(model: str) -> int:
    """Return what must be fetched before a pinned model can be used."""
    if (encoder := PINNED.get(model)) is None or (_converted(model) / _MODEL_FILE).exists():
        return 0
    return 0 if hub.cached_file(model, WEIGHTS, encoder.revision) else encoder.megabytes


def listing() -> list[dict[str, object]]:
    return [
        {
            "name": name,
            "size_mb": megabytes,
            "download_mb": PINNED[name].megabytes,
            "ready": download_mb(name) == 0,
            "purpose": purpose,
        }
        for name, (megabytes, purpose) in _PURPOSES.items()
    ]


def folder_of(model: str) -> Path:
    """Return the model's folder, fetching and converting it if that has not been done."""
    if Path(model).is_dir():
        if not Path(model, _MODEL_FILE).exists():
            raise StddbError(f"{model}: not a faster-whisper model, since it has no {_MODEL_FILE}")
        return Path(model)
    if not model.startswith("openai/"):
        return _faster_whispers_folder(model)
    with _converting:
        if not (_converted(model) / _MODEL_FILE).exists():
            _convert(model, _converted(model))
    return _converted(model)


def write_folder(model: str, folder: Path) -> None:
    if (folder / _MODEL_FILE).exists():
        raise StddbError(f"{folder}: it already holds a model; name another folder, or delete it")
    shutil.copytree(folder_of(model), folder, dirs_exist_ok=True)


def _converted(model: str) -> Path:
    revision = PINNED[model].revision[:12] if model in PINNED else "main"
    return cache_folder() / "whisper" / f"{Path(model).name}-{revision}"


def _convert(model: str, folder: Path) -> None:
    from stddb.models.whisper_conversion import convert
    from stddb.models.whisper_encoder import whole_encoder

    revision = encoder.revision if (encoder := PINNED.get(model)) else None
    files = {WEIGHTS: encoder.checkpoint()} if encoder else {}
    for name in (*SMALL_FILES, *{WEIGHTS} - files.keys()):
        files[name] = hub.cached_file(model, name, revision) or hub.download(model, name, revision)
    log.info("preparing %s for this computer, once", model)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        (draft := Path(scratch, "model")).mkdir()
        convert(files, draft)
        if encoder:
            (draft / FAST_ENCODER).write_bytes(whole_encoder(encoder.weights()))
        if not (folder / _MODEL_FILE).exists():  # or another program has just made it
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)


def _faster_whispers_folder(size: str) -> Path:
    """Return faster-whisper's own copy; but fetch no second copy of a model that is pinned here."""
    from faster_whisper import download_model

    with suppress(OSError, ValueError):
        if Path(folder := download_model(size, local_files_only=True), _MODEL_FILE).exists():
            return Path(folder)
    if (name := f"openai/whisper-{size}") in PINNED:
        return folder_of(name)
    try:
        return Path(download_model(size))
    except Exception as error:  # an unknown name and the network's faults share no narrower base
        raise StddbError(
            f"{size}: cannot fetch this Whisper model ({first_line(error)[:80]}); give a name such "
            f"as {DEFAULT}, a faster-whisper size, or a folder"
        ) from error
