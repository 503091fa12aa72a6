"""Keep what a recogniser wrote for each passage, beside the arrays in the cache.

There is a file for each sound file and model, named by the sound's checksum, so a text is never
taken for that of other sound. Lines are only appended, and the last for a passage holds.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.graph import Lattice
from stddb.phonetics.timed_words import Word
from stddb.store.cache import ArrayCache

CHECKSUM_DIGITS = 20
_FORGOTTEN = ""  # as a model: an empty file, whose time is that of the latest redaction


class PassageText(NamedTuple):
    words: list[Word]
    language: str | None  # None if the recogniser does not know it, or could not tell
    is_doubtful: bool  # it skips much of the speech, or does not sound like it
    lattice: Lattice | None = None

    @classmethod
    def parse(cls, data: bytes | None) -> "PassageText | None":
        with suppress(ValueError, TypeError):  # there is none, or it was cut short
            words, language, is_doubtful, columns = json.loads(data or b"")
            lattice = None
            if columns:
                kinds = int, int, int, object, float
                lattice = Lattice._make(map(np.array, columns, kinds))
            return cls(list(map(Word._make, words)), language, is_doubtful, lattice)
        return None

    def serialised(self) -> bytes:
        return json.dumps(self, default=np.ndarray.tolist).encode()


class PassageCache:
    def __init__(self, database: Path) -> None:
        self._folders = [folder / "passages" for folder in ArrayCache(database).folders]
        self._opened_ns = time.time_ns()

    def read(self, checksum: str, model: str) -> dict[str, bytes]:
        """Return the texts by their keys, still serialised, since few of them may be wanted."""
        texts: dict[str, bytes] = {}
        for path in self._paths(checksum, model):
            with suppress(OSError):
                lines = (line.partition(b"\t") for line in path.read_bytes().splitlines())
                texts |= {key.decode(errors="replace"): text for key, _, text in lines if key}
        return texts

    def write(self, checksum: str, model: str, key: str, text: PassageText) -> None:
        for path in self._paths(checksum, _FORGOTTEN):
            with suppress(OSError):
                if path.stat().st_mtime_ns >= self._opened_ns:
                    return
        for path in self._paths(checksum, model):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("ab") as file:
                    file.write(b"\n" + key.encode() + b"\t" + text.serialised())
                return

    def refuse_pending(self, checksum: str) -> None:
        """Refuse the texts of a file that are being heard at this moment."""
        for path in self._paths(checksum, _FORGOTTEN):
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
                os.utime(path, ns=(time.time_ns(),) * 2)
                return

    def _paths(self, checksum: str, model: str) -> Iterator[Path]:
        digest = hashlib.sha256(model.encode(errors="replace")).hexdigest()[:12]
        return (folder / f"{checksum[:CHECKSUM_DIGITS]}-{digest}.jsonl" for folder in self._folders)
