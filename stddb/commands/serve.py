"""``stddb serve``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from stddb.commands.common import AudioRootOption, WhisperModelOption, log


def serve(
    db: Annotated[
        Path | None,
        Argument(metavar="[DB]", help="A database or a folder of them. Without it, the page asks."),
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 picks a free one.")] = 8765,
    host: Annotated[str, Option(help="0.0.0.0 lets other computers in.")] = "127.0.0.1",
    browser: Annotated[bool, Option(help="Open the page in your browser.")] = True,
    read_only: Annotated[bool, Option("--read-only", help="Let nobody mark or add.")] = False,
    audio_root: AudioRootOption = None,
    whisper_model: WhisperModelOption = None,
) -> None:
    """Open a page to search, listen, mark and add. It makes the database if need be.

    Example: stddb serve corpus.stddb
    """
    from stddb.server import app

    def announce(address: str) -> None:
        print(address, flush=True)
        log.info("whoever has that address can use the database; Ctrl-C stops the server")

    app.serve(
        db,
        host,
        port,
        announce,
        read_only=read_only,
        opens_browser=browser,
        audio_root=audio_root,
        whisper_model=whisper_model,
    )
