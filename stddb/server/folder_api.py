"""Choosing files on this computer. It is closed unless the user sits at it."""

import os
import string
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Depends

from stddb.audio.files import as_text, is_audio
from stddb.errors import StddbError
from stddb.server.state import check_disk

_MOST_ENTRIES = 2000

router = APIRouter(prefix="/page", include_in_schema=False, dependencies=[Depends(check_disk)])


@router.get("/folder")
def folder(path: str = "") -> dict[str, Any]:
    where = typed_path(path) or Path.cwd()
    where = where if where.is_dir() else where.parent
    entries = sorted(
        (not entry.is_dir(), as_text(entry.name))
        for entry in os.scandir(where)
        if entry.name[0] != "."
    )
    return {
        "path": as_text(str(where)),
        "parent": as_text(str(where.parent)),
        "drives": _drives(),
        "unlisted": max(0, len(entries) - _MOST_ENTRIES),
        "sounds": sum(is_file and is_audio(Path(name)) for is_file, name in entries),
        "entries": [
            {"name": name, "path": as_text(str(where / name)), "is_file": is_file}
            for is_file, name in entries[:_MOST_ENTRIES]
        ],
    }


def _drives() -> list[str]:
    """Return Windows' drives, since no folder holds them all."""
    letters = string.ascii_uppercase if os.name == "nt" else ""
    return [f"{letter}:\\" for letter in letters if os.path.exists(f"{letter}:\\")]


def typed_path(written: str) -> Path | None:
    """Return a typed path. People paste paths with the quotes that their file manager adds."""
    written = written.strip().strip("\"'")
    if "\0" in written:
        raise StddbError("that is not a path")
    return Path(os.path.expanduser(written)).absolute() if written else None
