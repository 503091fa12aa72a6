"""Open a path as the right kind of engine."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from stddb.engine.base import Engine
from stddb.engine.single_file import FileEngine
from stddb.store.connection import delete_database
from stddb.store.member_names import is_archive


def open_engine(path: str | os.PathLike[str], *, read_only: bool) -> Engine:
    if not is_archive(path):
        return FileEngine(Path(path), read_only=read_only)
    from stddb.engine.archive import ArchiveEngine

    return ArchiveEngine(Path(path), read_only=read_only)


@contextmanager
def deleting_if_left_empty(path: str | os.PathLike[str]) -> Iterator[None]:
    """Delete a database that the block makes, if the block fails and leaves it empty."""
    is_new = not (os.path.exists(path) or is_archive(path))
    try:
        yield
    except Exception:
        if is_new and os.path.exists(path):
            with closing(FileEngine(Path(path), read_only=False)) as engine:
                is_empty = not engine.summary()["recordings"]
            if is_empty:
                delete_database(Path(path))
        raise
