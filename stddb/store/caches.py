"""Every kind of file in a database's cache, with when it must go.

Each holds something of the speech, so none may outlast what it was made from. Their names say what
that was, and a cut, a move or a removal makes the name stale. A test fails for a kind that is
not listed here.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from stddb.store import passage_cache
from stddb.store.cache import SNAPSHOT, ArrayCache
from stddb.store.table_cache import DISCOVERED, TOPICS


class Current(NamedTuple):
    """What the names of the files that may stay begin with."""

    arrays: Collection[str]
    sounds: Collection[str]  # the checksums of the recordings' files
    corpus: str
    texts: Callable[[], Collection[str]]  # which are slow to find
    cut_sounds: Collection[str] = ()  # of which a part has just been closed


def _is_current_array(path: Path, current: Current) -> bool:
    return path.stem in current.arrays and path.suffix in (".bin", ".ok")


def _is_current_text(path: Path, current: Current) -> bool:
    sound = path.name[: passage_cache.CHECKSUM_DIGITS]
    is_emptied = sound not in current.cut_sounds or path.stat().st_size == 0
    return sound in current.sounds and is_emptied


CACHES: dict[str, Callable[[Path, Current], bool]] = {
    "[0-9a-f]" * 8 + "-*.*": _is_current_array,
    SNAPSHOT: lambda path, current: False,
    "passages/*.jsonl": _is_current_text,
    f"{DISCOVERED}/*.arrow": lambda path, current: path.name.startswith(current.corpus),
    f"{TOPICS}/*.arrow": lambda path, current: path.name.partition("-")[0] in current.texts(),
}


def sweep(database: Path, current: Current) -> list[OSError]:
    """Delete the stale files. Return why any of them could not be deleted."""
    errors = []
    for folder in ArrayCache(database).folders:
        for pattern, is_current in CACHES.items():
            for path in folder.glob(pattern):
                try:
                    if not is_current(path, current):
                        path.unlink()
                except FileNotFoundError:
                    continue
                except OSError as error:
                    errors.append(error)
        for emptied in (folder / "passages", folder / DISCOVERED, folder / TOPICS, folder):
            with suppress(OSError):
                emptied.rmdir()
    return errors
