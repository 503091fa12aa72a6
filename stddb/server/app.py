"""Put the routes, the guard and the page together, and run them."""

import socket
import threading
import webbrowser
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import duckdb
import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer

from stddb.engine.lease import lease_of
from stddb.errors import InUseError, StddbError, explain, first_line
from stddb.exporting.report import SHARED_PAGE
from stddb.runtime.precompile import compiling_meanwhile
from stddb.server import (
    api,
    collection_api,
    discovery_api,
    disk_api,
    folder_api,
    hits_api,
    page_api,
    quoting_api,
    recognizer_api,
    speaker_api,
    start_api,
    transcript_api,
)
from stddb.server.guard import Guard, is_loopback
from stddb.server.listings import Listing
from stddb.server.state import State
from stddb.server.wording import for_the_page
from stddb.version import VERSION

_FILES = {
    path.name: path
    for folder in (SHARED_PAGE, Path(__file__).with_name("page"))
    for path in folder.iterdir()
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


def serve(
    path: Path | None,
    host: str,
    port: int,
    announce: Callable[[str], None],
    *,
    read_only: bool,
    opens_browser: bool,
    audio_root: Path | None,
    whisper_model: str | None,
) -> None:
    """Serve until it is interrupted.

    With no ``path``, the page asks for one. ``announce`` is given the address once requests will
    be taken.
    """
    if path is None and (read_only or not is_loopback(host)):
        raise StddbError("name the database, since this page could not look on the disk for one")
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, UnicodeError) as error:
        raise StddbError(
            f"cannot listen on {host}:{port} ({first_line(error)}); try --port 0"
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with listener, ExitStack() as held:
        guard = Guard(host, listener.getsockname()[1])
        app = make_app(guard)

        def open_collection(path: Path) -> None:
            state = State(
                lease_of(path, read_only=read_only),
                is_local=is_loopback(host),
                audio_root=audio_root,
                whisper_model=whisper_model,
            )
            held.callback(state.close)
            app.state.stddb = state
            threading.Thread(target=_warm_up, args=(state,), daemon=True).start()

        app.state.open_collection = open_collection
        if path:
            open_collection(path)
        config = uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=3)
        announce(guard.address)
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=(guard.address,), daemon=True).start()
        with compiling_meanwhile(then_waits=False):
            uvicorn.Server(config).run([listener])


def make_app(guard: Guard) -> FastAPI:
    # FastAPI's own pages of documentation would fetch scripts from elsewhere.
    app = FastAPI(title="stddb", version=VERSION, docs_url=None, redoc_url=None)
    app.state.stddb = None
    app.middleware("http")(guard.__call__)
    app.include_router(api.router, dependencies=[Depends(HTTPBearer(auto_error=False))])
    for part in (
        page_api,
        hits_api,
        collection_api,
        discovery_api,
        disk_api,
        recognizer_api,
        speaker_api,
        start_api,
        folder_api,
        quoting_api,
        transcript_api,
    ):
        app.include_router(part.router)
    for kind in (StddbError, duckdb.Error, OSError, RequestValidationError, UnicodeError):
        app.add_exception_handler(kind, _one_line)

    @app.get("/", include_in_schema=False)
    @app.get("/static/{name}", include_in_schema=False)
    async def static(name: str = "index.html") -> Response:
        if name not in _FILES:
            raise HTTPException(404)
        return Response(_FILES[name].read_bytes(), media_type=_TYPES.get(_FILES[name].suffix))

    return app


async def _one_line(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        line = f"{'.'.join(map(str, fault['loc'][1:])) or 'the body'}: {fault['msg']}"
    else:
        line = explain(error) or first_line(error)
    if not request.url.path.startswith("/api/") or "referer" in request.headers:
        line = for_the_page(line)
    code = error.code if isinstance(error, StddbError) else StddbError.code
    return JSONResponse(
        {"detail": line, "code": code}, 503 if isinstance(error, InUseError) else 400
    )


def _warm_up(state: State) -> None:
    """Load kernels and dictionaries, so that the first search does not wait for them."""
    with suppress(StddbError, duckdb.Error):
        hits_api.hits(state, Listing(term=["welcome"]))
