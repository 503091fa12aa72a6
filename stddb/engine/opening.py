"""Open a path as the right kind of engine."""

import os
from pathlib import Path

from stddb.engine.archive import ArchiveEngine
from stddb.engine.base import Engine
from stddb.engine.single_file import FileEngine
from stddb.store.member_names import is_archive


def open_engine(path: str | os.PathLike[str], *, read_only: bool) -> Engine:
    return (ArchiveEngine if is_archive(path) else FileEngine)(Path(path), read_only=read_only)
