"""The demo's recordings as an archive, with a database for each of their three folders."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

from conftest import CORPUS

import stddb

PARTS = ("farm", "sea", "town")


def write_archive(folder):
    """Ids are as in the one file, such as ``sea/keeper``."""
    for part in PARTS:
        shutil.copytree(CORPUS / "audio" / part, audio := folder.parent / f"{part}-audio" / part)
        folder.mkdir(exist_ok=True)
        with stddb.connect(folder / f"{part}.stddb") as db:
            db.add(audio.parent, metadata=CORPUS / "recordings.csv")
    return folder


def spoil(path):
    path.write_bytes(path.read_bytes()[:5000])


@contextmanager
def locked(path):
    """By another program, as while it adds."""
    program = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, path], **pipes) as holder:
        try:
            holder.stdout.readline()
            yield
        finally:
            holder.kill()
