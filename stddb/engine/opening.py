"""Open a path as the right kind of engine."""

import os
from pathlib import Path

from stddb.engine.base import Engine
from stddb.engine.single_file import FileEngine
from stddb.store.member_names import is_archive


def open_engine(path: str | os.PathLike[str], *, read_only: bool) -> Engine:
    if not is_archive(path):
        return FileEngine(Path(path), read_only=read_only)
    from stddb.engine.archive import ArchiveEngine

    return ArchiveEngine(Path(path), read_only=read_only)
