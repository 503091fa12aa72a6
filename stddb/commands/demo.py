"""``stddb demo``."""

import logging
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from stddb.commands.common import log
from stddb.errors import StddbError

CORPUS = Path(__file__).parent.parent / "demo"
_WHO = "SELECT start_s, speaker, text FROM sentences WHERE recording_id = 'interview' LIMIT 4"
_JOIN = (
    "SELECT topic, year, start_s, score FROM search('harvest') "
    "JOIN recordings USING (recording_id) WHERE score > 0.5 ORDER BY rank"
)


def demo(
    context: typer.Context,
    folder: Annotated[
        Path | None, typer.Argument(help="Where to put its files. Default: a temporary folder.")
    ] = None,
) -> None:
    """Index a small corpus of synthetic speech, and search it four ways.

    Example: stddb demo
    """
    folder = folder or Path(tempfile.mkdtemp(prefix="stddb-demo-"))
    if folder.exists() and any(folder.iterdir()):
        raise StddbError(f"{folder}: the folder is not empty; name a new one")
    _copy_corpus(folder)
    db, audio, metadata, example = (
        str(folder / name) for name in ("demo.stddb", "audio", "recordings.csv", "example.flac")
    )

    def show(title: str, *arguments: str) -> None:
        print(f"\n# {title}\n$ {_for_shell(*arguments)}", flush=True)
        if status := context.find_root().command.main(arguments, standalone_mode=False):
            raise typer.Exit(status)

    show("Index and transcribe some synthetic speech", "add", db, audio, "--metadata", metadata)
    log.setLevel(logging.WARNING)  # the notes below each table would fill the screen
    show("Type a name that no dictionary has", "search", db, "Marrowick", "--top-k", "5")
    show("Say a word", "search", db, "--audio", example, "--min-score", "0.5")
    show("Read who said what", "sql", db, _WHO)
    show("Join hits with your own metadata", "sql", db, _JOIN)
    print(f"\n# Now listen in the page\n$ {_for_shell('serve', db)}")


def _copy_corpus(folder: Path) -> None:
    shutil.copytree(CORPUS, folder, dirs_exist_ok=True)
    (folder / "interview.ogg").rename(folder / "audio" / "interview.ogg")
    with (folder / "recordings.csv").open("a", encoding="utf-8") as metadata:
        metadata.write("interview,slt and rms,town,2024,\n")


def _program() -> list[str]:
    """Return how to run this very installation, which "make demo" does not put on the path."""
    found = shutil.which("stddb")
    script = Path(sys.argv[0])
    if found and Path(found).resolve() == script.resolve():
        return ["stddb"]
    return [str(script)] if script.name == "stddb" else [sys.executable, "-m", "stddb"]


def _for_shell(*arguments: str) -> str:
    command = [*_program(), *arguments]
    if os.name == "nt":
        return subprocess.list2cmdline(command)
    return " ".join(f'"{part}"' if part in (_WHO, _JOIN) else shlex.quote(part) for part in command)
