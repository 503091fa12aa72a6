"""``stddb demo``."""

import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from stddb.errors import StddbError

CORPUS = Path(__file__).parent.parent / "demo"
_OFFLINE = "--model", "english"
_JOIN = (
    "SELECT r.voice, r.topic, h.start_s, h.score FROM search('harvest') h "
    "JOIN recordings r USING (recording_id) WHERE h.score > 0.5 ORDER BY h.rank"
)


def demo(
    context: typer.Context,
    folder: Annotated[
        Path | None, typer.Argument(help="Where to put its files. Default: a temporary folder.")
    ] = None,
) -> None:
    """Index a small bundled corpus and search it three ways.

    Example: stddb demo
    """
    folder = folder or Path(tempfile.mkdtemp(prefix="stddb-demo-"))
    if folder.exists() and any(folder.iterdir()):
        raise StddbError(f"{folder}: the folder is not empty; name a new one")
    shutil.copytree(CORPUS, folder, dirs_exist_ok=True)
    db, audio, metadata, example = (
        str(folder / name) for name in ("demo.stddb", "audio", "recordings.csv", "example.flac")
    )
    print("The demo's speech is synthetic, and it uses the small bundled model to stay offline.")
    print("The first run also compiles, which takes a while.")
    for title, arguments in (
        ("Index the recordings", ["add", db, audio, "--metadata", metadata, *_OFFLINE]),
        ("Type a name that is in no dictionary", ["search", db, "Marrowick", "--top-k", "5"]),
        ("Say a word: this is 'harvest'", ["search", db, "--audio", example, "--top-k", "5"]),
        ("Join hits with metadata in SQL", ["sql", db, _JOIN]),
    ):
        print(f"\n# {title}\n$ {_program()} {' '.join(map(_for_shell, arguments))}", flush=True)
        if status := context.find_root().command.main(arguments, standalone_mode=False):
            raise typer.Exit(status)


def _program() -> str:
    """How to run this very installation, which "make demo" does not put on the path."""
    found, script = shutil.which("stddb"), Path(sys.argv[0])
    if found and Path(found).resolve() == script.resolve():
        return "stddb"
    return (
        shlex.quote(str(script))
        if script.name == "stddb"
        else f"{shlex.quote(sys.executable)} -m stddb"
    )


def _for_shell(argument: str) -> str:
    return f'"{argument}"' if argument == _JOIN else shlex.quote(argument)
