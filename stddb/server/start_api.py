"""Making or reopening a collection, for a server that was started with none."""

import json
import threading
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Depends, Request
from platformdirs import user_documents_path, user_state_path

from stddb.audio.files import as_text
from stddb.errors import StddbError
from stddb.exporting.results import file_name
from stddb.runtime.atomic_write import save_text
from stddb.server.folder_api import typed_path
from stddb.server.page_api import Text
from stddb.server.state import check_disk

_SUFFIX = ".stddb"
_MOST_RECENT = 20
_opening = threading.Lock()

router = APIRouter(prefix="/page", include_in_schema=False, dependencies=[Depends(check_disk)])


@router.get("/collections")
def collections() -> dict[str, Any]:
    """Return the folder for new ones; and those that were opened here, or lie in that folder."""
    home = user_documents_path() / "stddb"
    known = dict.fromkeys([*_recent(), *sorted(home.glob(f"*{_SUFFIX}"))])
    return {
        "folder": as_text(str(home)),
        "known": [{"name": as_text(path.stem), "path": as_text(str(path))} for path in known],
    }


@router.post("/collections/open")
def reopen(request: Request, path: Text) -> None:
    chosen = typed_path(path)
    if chosen is None or not (chosen.is_file() or any(chosen.glob(f"*{_SUFFIX}"))):
        raise StddbError(f"{path}: there is no collection there; its name would end in {_SUFFIX}")
    _open(request, chosen)


@router.post("/collections/new")
def make(request: Request, folder: Text, name: Text) -> None:
    home = typed_path(folder)
    name = name.strip().removesuffix(_SUFFIX)
    if not (home and name):
        raise StddbError("give the collection a name and a folder")
    path = home / (" ".join(map(file_name, name.split())) + _SUFFIX)
    if path.exists():
        raise StddbError(f"{path}: it exists already; open it, or choose another name")
    home.mkdir(parents=True, exist_ok=True)
    _open(request, path)


def _open(request: Request, path: Path) -> None:
    """A server keeps to its first collection, or an older tab could write into the wrong one."""
    with _opening:
        if (state := request.app.state.stddb) is not None:
            raise StddbError(f"{state.lease.path.name} is open already; reload this page")
        request.app.state.open_collection(path)
        recent = list(dict.fromkeys([path, *_recent()]))[:_MOST_RECENT]
        save_text(_list_path(), json.dumps(list(map(str, recent))))


def _recent() -> list[Path]:
    listed = json.loads(_list_path().read_bytes()) if _list_path().exists() else []
    return [path for path in map(Path, listed) if path.exists()]


def _list_path() -> Path:
    return user_state_path("stddb") / "recent.json"
