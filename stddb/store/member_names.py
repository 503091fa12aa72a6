"""The databases in an archive's folder, and the names of their recordings."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from stddb.audio.files import as_text, find_files
from stddb.store.connection import log_of

DATABASE = "database"  # the column
ENDING = ".stddb"
_SEPARATOR = ":"
FULL_ID = f"{DATABASE} || '{_SEPARATOR}' || recording_id"  # in SQL

Locator = Callable[[str], tuple[str, str]]  # from an id, plain or full, to a database and an id


class Member(NamedTuple):
    name: str
    path: Path
    number: int  # in the whole archive
    is_one_of_many: bool  # then its cache holds all that a search needs, however small it is

    def real_path(self) -> Path:
        return Path(os.path.realpath(self.path))


def is_archive(path: str | os.PathLike[str]) -> bool:
    """A folder; or, by its last slash, one that is yet to be made."""
    written = os.fspath(path)
    return os.path.isdir(written) or (
        written.endswith(("/", os.sep)) and not os.path.exists(Path(written))
    )


def list_members(folder: Path, unreadable: list[OSError]) -> dict[str, Path]:
    """By name, in order: the path below the folder, without its extension."""
    files = find_files(folder, unreadable.append) if folder.exists() else ()
    named = (
        (as_text(path.relative_to(folder).as_posix()).removesuffix(ENDING), path)
        for path in files
        if path.suffix.lower() == ENDING
    )
    return dict(sorted(named))


def stamp(path: Path) -> object:
    """It differs once the file has been written to or replaced."""

    def of(file: Path) -> tuple[int, ...] | None:
        try:
            return (status := file.stat()).st_ino, status.st_size, status.st_mtime_ns
        except OSError:
            return None

    return of(path), of(log_of(Path(os.path.realpath(path))))


def full_id(database: str | None, recording_id: str) -> str:
    """It names one recording even where ids repeat."""
    return recording_id if database is None else f"{database}{_SEPARATOR}{recording_id}"


def splits(name: str) -> Iterator[tuple[str, str]]:
    """Each database and id of which this could be the full id."""
    parts = name.split(_SEPARATOR)
    for n in range(1, len(parts)):
        yield _SEPARATOR.join(parts[:n]), _SEPARATOR.join(parts[n:])


def is_named(path: Path, name: str) -> bool:
    """Whether that could be its name, in an archive that holds it."""
    return as_text(path.absolute().as_posix()).endswith(f"/{name}{ENDING}")
