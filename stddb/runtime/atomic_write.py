"""Write a file whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from stddb.errors import StddbError, first_line


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    unfinished = path.with_name(f".{os.getpid()}-{id(path)}.part")
    try:
        if path.is_file():
            with path.open("rb") as old:
                if old.read(12)[8:] == b"DUCK":
                    raise StddbError(f"{path}: it is a database; name another file to write")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                yield file
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise StddbError(f"{path}: {first_line(error)}") from error


def save_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def refuse_existing(paths: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse to replace a file, since a person may have edited it."""
    existing = None if overwrite else next(filter(_has_contents, paths), None)
    if existing:
        cause = "it exists, and may hold your own work; name another, or give --overwrite"
        raise StddbError(f"{existing}: {cause}")


def _has_contents(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0
