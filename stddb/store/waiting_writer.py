"""A note beside a database by which a program that waits to write asks a server to let go of it."""

import time
from contextlib import suppress
from pathlib import Path

_FRESH_S = 0.5  # a note that is not renewed is that of a program that was killed


class WaitingWriter:
    def __init__(self, database: Path) -> None:
        self._note = database.with_name(f".{database.name}.waiting")

    def ask(self) -> bool:
        """Return whether a server has promised to let go, once its present requests end."""
        with suppress(OSError):
            self._note.touch()
            return self._note.stat().st_size > 0
        return False

    def withdraw(self) -> None:
        with suppress(OSError):
            self._note.unlink()

    def is_asking(self) -> bool:
        with suppress(OSError):
            return abs(time.time() - self._note.stat().st_mtime) < _FRESH_S
        return False

    def promise(self) -> None:
        with suppress(OSError), self._note.open("r+b") as file:
            if not file.read(1):
                file.write(b"\n")
