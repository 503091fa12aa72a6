"""The one catalogue of models: the phone models that index, and the recognisers that transcribe."""

import hashlib
import pkgutil
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stddb.acoustic import model_files
from stddb.acoustic.speaker_head import SpeakerHead
from stddb.errors import StddbError
from stddb.models import hub
from stddb.models.checkpoints import (
    CONVERTED,
    GRANITE,
    PARAKEET,
    WEIGHTS,
    WHISPER_BASE,
    WHISPER_SMALL,
    WHISPER_TINY,
    WHISPER_TURBO,
    Checkpoint,
    write_manifest,
)
from stddb.models.encoders import ENCODERS
from stddb.models.text_encoder import converted_folder
from stddb.runtime.atomic_write import replacing
from stddb.runtime.user_cache import cache_folder, cached, cached_or_made

FOLDER = Path(__file__).with_name("shipped")
DEFAULT = "base"
BUNDLED = "english"
BUNDLED_FOLDER = FOLDER / BUNDLED
WHISPERS = WHISPER_SMALL, WHISPER_BASE, WHISPER_TINY, WHISPER_TURBO
PARAKEET_SOURCE = "parakeet"
AUTO = "auto"
NO_WORDS = "none"
ADDED_WORDS = AUTO  # what ``add`` transcribes with, unless it is told
SPEAKER_HEADS = Path(__file__).with_name("speaker_heads")


class NamedModel(NamedTuple):
    encoder: str | None
    megabytes: int  # of the model as a database keeps it
    purpose: str


MODELS = {
    "base": NamedModel("whisper-base", 28, "The default: any language; calls, accents, children."),
    "tiny": NamedModel("whisper-tiny", 15, "Faster than base, and less accurate."),
    "english": NamedModel(None, 6, "Bundled, and the fastest. Clearly read English."),
}


class RecognizerEntry(NamedTuple):
    implementation: str  # a class that follows ``asr.protocol.Recognizer``
    title: str
    rank: int  # against other sources of words; see ``store.sources``
    checkpoints: Sequence[Checkpoint] = ()  # the first is the default


# By the source that their words are stored under.
RECOGNIZERS = {
    "sphinx": RecognizerEntry("stddb.asr.sphinx:Sphinx", "pocketsphinx", 10),
    "whisper": RecognizerEntry("stddb.asr.whisper:Whisper", "Whisper", 20, WHISPERS),
    PARAKEET_SOURCE: RecognizerEntry("stddb.asr.parakeet:Parakeet", "Parakeet", 30, [PARAKEET]),
}


def preferred_sources() -> list[str]:
    """Return the recognisers that are chosen among automatically, the best first."""
    pinned = [source for source, entry in RECOGNIZERS.items() if entry.checkpoints]
    return sorted(pinned, key=lambda source: -RECOGNIZERS[source].rank)


def checkpoints() -> dict[str, Checkpoint]:
    """Return the pinned models of the recognisers and of topics, by name."""
    pinned = (own for entry in RECOGNIZERS.values() for own in entry.checkpoints)
    return {own.repository: own for own in (*pinned, GRANITE)}


def missing_mb(model: str) -> int:
    """Return what must be fetched before a recogniser's model can be used, if that is known."""
    return checkpoints()[model].missing_mb() if model in checkpoints() else 0


def listing() -> list[dict[str, object]]:
    """Describe each model. ``spare_mb`` is the part of ``disk_mb`` that is only its download."""
    rows: list[tuple[object, ...]] = []
    downloads_mb = hub.cached_mb()
    for name, (encoder, size_mb, purpose) in MODELS.items():
        download_mb = ENCODERS[encoder].checkpoint.download_mb if encoder else 0
        disk_mb = _megabytes(cache_folder().glob(f"{name}-*"))
        rows.append((name, size_mb, download_mb, is_ready(name), purpose, disk_mb, 0))
    for name, own in checkpoints().items():
        spare_mb = downloads_mb.get(own.revision or "", 0)
        disk_mb = _megabytes(own.folder.glob("*")) + spare_mb
        if own.purpose or disk_mb:
            facts = own.size_mb, own.download_mb, not own.missing_mb(), own.purpose
            rows.append((name, *facts, disk_mb, spare_mb))
    columns = "name", "size_mb", "download_mb", "ready", "purpose", "disk_mb", "spare_mb"
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _megabytes(files: Iterable[Path]) -> int:
    return round(sum(path.stat().st_size for path in files) / 1e6)


def free_downloads() -> int:
    """Delete the downloads, once all that can be made of them is made. Return their megabytes."""
    downloads_mb = hub.cached_mb()
    freed_mb = 0
    for name, own in checkpoints().items():
        if own.revision and hub.cached_file(name, WEIGHTS, own.revision):
            built = (n for n, model in MODELS.items() if model.encoder == Path(name).name)
            for made in (name, *built):
                fetch(made, None)
            hub.delete(own.revision)
            freed_mb += downloads_mb[own.revision]
    return freed_mb


def delete(name: str) -> None:
    """Take a model off this computer. It is fetched again when it is next needed."""
    name = _full_name(name)
    if name in checkpoints():
        own = checkpoints()[name]
        if own.folder.exists():
            shutil.rmtree(own.folder)
        if own.revision and own.revision in hub.cached_mb():
            hub.delete(own.revision)
    elif name in MODELS and name != BUNDLED:
        for path in cache_folder().glob(f"{name}-*"):
            path.unlink()
    else:
        names = (str(row["name"]) for row in listing() if row["name"] != BUNDLED)
        raise StddbError(f"--delete takes one of {', '.join(names)}, not {name!r}")


def fetch(name: str, folder: Path | None) -> None:
    """Get any model ready for use with no network, and write it to a folder if one is given."""
    if folder and any((folder / own).exists() for own in (model_files.DESCRIPTION, CONVERTED)):
        raise StddbError(f"{folder}: it already holds a model; name another folder, or delete it")
    name = _full_name(name)
    if name not in MODELS:
        is_granite = name == GRANITE.repository
        converted = converted_folder() if is_granite else _recognizer_of(name).folder_of(name)
        if folder:
            shutil.copytree(converted, folder, dirs_exist_ok=True)
            write_manifest(folder, name)
        return
    contents = files(name)
    # The description goes last: a folder that has it is whole.
    for file_name in sorted(contents, key=model_files.DESCRIPTION.__eq__) if folder else ():
        with replacing(Path(folder or "", file_name)) as file:
            file.write(contents[file_name])


def install(name: str, folder: Path) -> None:
    """Take a recogniser's model from a folder that ``fetch`` wrote on another computer."""
    name = _full_name(name)
    if name not in checkpoints():
        raise StddbError(f"--from goes with one of {', '.join(checkpoints())}, not {name!r}")
    checkpoints()[name].install(folder)


def _full_name(name: str) -> str:
    """Let a recogniser's name stand for its default model, and "topics" for theirs."""
    if name == "topics":
        return GRANITE.repository
    pinned = RECOGNIZERS[name].checkpoints if name in RECOGNIZERS else ()
    return pinned[0].repository if pinned else name


def _recognizer_of(model: str) -> Any:
    """Return the class that can convert a model, by its publisher."""
    for entry in RECOGNIZERS.values():
        if any(Path(own.repository).parent == Path(model).parent for own in entry.checkpoints):
            return pkgutil.resolve_name(entry.implementation)
    names = ", ".join(str(row["name"]) for row in listing())
    raise StddbError(f"--fetch takes one of {names}, not {model!r}")


def is_ready(name: str) -> bool:
    """Return whether a phone model can be used with no network."""
    return MODELS[name].encoder is None or cached(_stem(name)) is not None


def files(name: str) -> dict[str, bytes]:
    """Return a phone model's files. One that has heads is built on its encoder, once."""
    contents = {
        path.name: path.read_bytes() for path in (FOLDER / name).iterdir() if path.is_file()
    }
    if MODELS[name].encoder:
        contents[model_files.NETWORK] = cached_or_made(_stem(name), lambda: _built_network(name))
    return contents


def speaker_head_for(onnx: bytes) -> SpeakerHead | None:
    """Return the head for a network that is built on a named model's encoder."""
    heads = map(SpeakerHead.load, sorted(SPEAKER_HEADS.glob("*.npz")))
    return next((head for head in heads if head.fits(onnx)), None)


def _built_network(name: str) -> bytes:
    from stddb.models import heads

    return heads.network(*heads.load(FOLDER / name / model_files.HEADS))


def _stem(name: str) -> str:
    """Return a name for the cache, which changes with the heads and with the building code."""
    code = (FOLDER.parent / f"{module}.py" for module in ("heads", "onnx_graph", "whisper_encoder"))
    sources = [FOLDER / name / model_files.HEADS, *code]
    return f"{name}-{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()[:16]}"
