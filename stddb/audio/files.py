"""Find the sound files under a folder, and match the names that people give them."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from stddb.errors import StddbError

EXTENSIONS = frozenset(
    ".3gp .aac .ac3 .aif .aifc .aiff .amr .ape .au .avi .bwf .caf .flac .flv .m2ts .m4a .m4b .m4v "
    ".mka .mkv .mov .mp2 .mp3 .mp4 .mpeg .mpg .mts .mxf .nist .oga .ogg .ogv .opus .rf64 .sph .ts "
    ".vob .w64 .wav .wave .webm .wma .wmv .wv".split()
)
_OUR_CACHES = ".stddb.cache"
_SOUND = re.compile(
    rb"(RIFF|RF64)....WAVE|FORM....AIF|fLaC|OggS|ID3[\2-\4]|NIST_1A|....ftypM4A", re.DOTALL
)


class AudioMovedError(StddbError):
    code = "audio_moved"


class AudioChangedError(StddbError):
    code = "audio_changed"


def find_audio(folder: Path) -> Iterator[Path]:
    return filter(is_audio, find_files(folder))


def find_files(folder: Path, on_error: Callable[[OSError], None] | None = None) -> Iterator[Path]:
    """In name order, a folder's own files first. Links are followed; hidden names are not."""
    visited = set()
    for directory, subfolders, names in os.walk(folder, onerror=on_error, followlinks=True):
        if (real := os.path.realpath(directory)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(
            name for name in subfolders if not (name.startswith(".") or name.endswith(_OUR_CACHES))
        )
        yield from (Path(directory, name) for name in sorted(names) if not name.startswith("."))


def is_audio(path: Path) -> bool:
    return not path.name.startswith(".") and path.suffix.lower() in EXTENSIONS


def begins_like_sound(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return bool(_SOUND.match(file.read(12)))
    return False


def plain_id(relative_path: Path) -> str:
    """A file's path below the added folder, without its extension."""
    return as_text(relative_path.with_suffix("").as_posix())


def as_text(name: str) -> str:
    """A file name as it is stored: composed, as people type it, and valid Unicode."""
    valid = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", valid)


def is_valid_text(text: str) -> bool:
    """False of a name or an argument whose bytes were not UTF-8."""
    return not re.search("[\ud800-\udfff]", text)


class NameMatcher:
    """Finds a recording by its id, its file name, or the end of its path."""

    def __init__(self, paths: Mapping[str, str | None]) -> None:
        self._ids = set(paths)
        self._by_ending: dict[str, set[str]] = {}
        for recording_id, path in paths.items():
            for ending in (*_endings(recording_id), *_endings(path or "")):
                for form in (ending, _without_extension(ending)):
                    self._by_ending.setdefault(form, set()).add(recording_id)

    def candidates(self, name: str) -> list[str]:
        """No id if nothing matches, and several if the name is ambiguous."""
        if (exact := as_text(name)) in self._ids:
            return [exact]
        whole, *shorter = _endings(name)
        # A longer path than ours is somebody else's folder, but only if it names a file.
        endings = [whole, *shorter] if _without_extension(whole) != whole else [whole]
        for form in (*endings, *map(_without_extension, endings)):
            if form and form in self._by_ending:
                return sorted(self._by_ending[form])
        return []


def _endings(path: str) -> Iterable[str]:
    parts = as_text(path).casefold().replace("\\", "/").split("/")
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _without_extension(name: str) -> str:
    stem, extension = os.path.splitext(name)
    return stem if extension in EXTENSIONS else name


def audio_path(stored: str, audio_root: Path | None) -> Path:
    """Under ``audio_root`` by the longest end of its old path, or else where it was."""
    parts = re.split(r"[/\\]", stored)
    moved = [audio_root.joinpath(*parts[n:]) for n in range(1, len(parts))] if audio_root else []
    if found := next((path for path in (*moved, Path(stored)) if path.is_file()), None):
        return found
    raise AudioMovedError(
        f"{stored}: the audio has moved; give --audio-root its new folder, "
        "or 'stddb add' it from there"
    )
