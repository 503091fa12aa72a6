"""Find the sound files under a folder, and match the names that people give them."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError

EXTENSIONS = frozenset(
    ".3g2 .3ga .3gp .3gpp .aac .ac3 .aif .aifc .aiff .amr .ape .asf .au .avi .awb .bwf .caf .dv "
    ".f4v .flac .flv .m2ts .m4a .m4b .m4r .m4v .mka .mkv .mov .mp2 .mp3 .mp4 .mpeg .mpg .mpga .mts "
    ".mxf .nist .oga .ogg .ogv .opus .qt .qta .rf64 .sph .spx .ts .vob .w64 .wav .wave .weba .webm "
    ".wma .wmv .wv".split()
)
_OUR_CACHES = ".stddb.cache"


class AudioMovedError(StddbError):
    code = "audio_moved"


class AudioChangedError(StddbError):
    code = "audio_changed"


def find_audio(folder: Path) -> Iterator[Path]:
    return filter(is_audio, find_files(folder))


def find_files(folder: Path, on_error: Callable[[OSError], None] | None = None) -> Iterator[Path]:
    """Yield files in name order, a folder's own files first.

    Links are followed; hidden names are not.
    """
    visited = set()
    for directory, subfolders, names in os.walk(folder, onerror=on_error, followlinks=True):
        if (real := os.path.realpath(directory)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(
            name for name in subfolders if not (name.startswith(".") or name.endswith(_OUR_CACHES))
        )
        yield from (Path(directory, name) for name in sorted(names) if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name.startswith(".") and not name.endswith(".icloud")  # those stand for real files


def is_audio(path: Path) -> bool:
    return not path.name.startswith(".") and path.suffix.lower() in EXTENSIONS


def plain_id(relative_path: Path) -> str:
    """Return a file's path below the added folder, without its extension."""
    return as_text(relative_path.with_suffix("").as_posix())


def as_text(name: str) -> str:
    """Return a file name as it is stored: composed, as people type it, and valid Unicode."""
    valid = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", valid)


def is_valid_text(text: str) -> bool:
    """Return False for a name or an argument whose bytes were not UTF-8."""
    return not re.search("[\ud800-\udfff]", text)


class NameMatcher:
    """Finds a recording by its id, its file name, or the end of its path."""

    def __init__(self, paths: Mapping[str, str | None]) -> None:
        self._ids = set(paths)
        self._by_ending: dict[str, dict[str, set[str]]] = {}  # each id, with its exact forms
        for recording_id, path in paths.items():
            for ending in (*_endings(recording_id), *_endings(path or "")):
                for form in (ending, _without_extension(ending)):
                    self._by_ending.setdefault(form.strip().casefold(), {}).setdefault(
                        recording_id, set()
                    ).add(form)

    def candidates(self, name: str) -> list[str]:
        """Return no id if nothing matches, and several if the name is ambiguous."""
        if (exact := as_text(name)) in self._ids:
            return [exact]
        whole, *shorter = _endings(name)
        # A longer path than ours is somebody else's folder, but only if it names a file.
        endings = [whole, *shorter] if _without_extension(whole) != whole else [whole]
        for form in (*endings, *map(_without_extension, endings)):
            if form and (alike := self._by_ending.get(form.strip().casefold())):
                return sorted([name for name in alike if form in alike[name]] or alike)
        return []


def _endings(path: str) -> Iterable[str]:
    parts = as_text(path).replace("\\", "/").split("/")
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _without_extension(name: str) -> str:
    stem, extension = os.path.splitext(name)
    return stem if extension.lower() in EXTENSIONS else name


def audio_path(stored: str, audio_root: Path | None) -> Path:
    """Find a file under ``audio_root`` by the longest end of its old path, or else where it was."""
    parts = re.split(r"[/\\]", stored)
    moved = [audio_root.joinpath(*parts[n:]) for n in range(1, len(parts))] if audio_root else []
    if found := next((path for path in (*moved, Path(stored)) if path.is_file()), None):
        return found
    raise AudioMovedError(
        f"{stored}: the audio has moved; give --audio-root its new folder, "
        "or 'stddb add' it from there"
    )


class AudioPath(NamedTuple):
    path: Path
    plain_id: str
    is_named: bool = True  # and not just found in a folder
