"""The named models. One that has heads is built on its encoder once, into the user's cache."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from stddb.acoustic import model_files
from stddb.errors import StddbError
from stddb.models.encoders import ENCODERS
from stddb.runtime.atomic_write import replacing
from stddb.runtime.user_cache import cached, cached_or_made
from stddb.speakers.speaker_head import SpeakerHead

FOLDER = Path(__file__).with_name("shipped")
DEFAULT, BUNDLED = "base", "english"
BUNDLED_FOLDER = FOLDER / BUNDLED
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


def is_ready(name: str) -> bool:
    """Whether it can be used with no network."""
    return MODELS[name].encoder is None or cached(_stem(name)) is not None


def listing() -> list[dict[str, object]]:
    return [
        {
            "name": name,
            "size_mb": entry.megabytes,
            "download_mb": ENCODERS[entry.encoder].megabytes if entry.encoder else 0,
            "ready": is_ready(name),
            "purpose": entry.purpose,
        }
        for name, entry in MODELS.items()
    ]


def write_folder(name: str, folder: Path) -> None:
    if (folder / model_files.DESCRIPTION).exists():
        raise StddbError(f"{folder}: it already holds a model; name another folder, or delete it")
    contents = files(name)
    # The description goes last: a folder that has it is whole.
    for file_name in sorted(contents, key=model_files.DESCRIPTION.__eq__):
        with replacing(folder / file_name) as file:
            file.write(contents[file_name])


def files(name: str) -> dict[str, bytes]:
    """Those of a whole model folder. Raises UnavailableError if it needs a download that fails."""
    contents = {
        path.name: path.read_bytes() for path in (FOLDER / name).iterdir() if path.is_file()
    }
    if MODELS[name].encoder:
        contents[model_files.NETWORK] = cached_or_made(_stem(name), lambda: _built_network(name))
    return contents


def speaker_head_for(onnx: bytes) -> SpeakerHead | None:
    """Any network that is built on the encoder of a named model has one, whoever trained it."""
    heads = map(SpeakerHead.load, sorted(SPEAKER_HEADS.glob("*.npz")))
    return next((head for head in heads if head.fits(onnx)), None)


def _built_network(name: str) -> bytes:
    from stddb.models import heads

    return heads.network(*heads.load(FOLDER / name / model_files.HEADS))


def _stem(name: str) -> str:
    """It changes with the heads, and with the code that builds the graph."""
    code = (FOLDER.parent / f"{module}.py" for module in ("heads", "onnx_graph", "whisper_encoder"))
    sources = [FOLDER / name / model_files.HEADS, *code]
    return f"{name}-{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()[:16]}"
