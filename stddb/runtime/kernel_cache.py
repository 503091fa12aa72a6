"""Keep compiled kernels on disk. This adapts numba's cache, whose classes are not public."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from stddb.runtime.progress import log
from stddb.runtime.source_digest import module_digest


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        source = Path(function.__code__.co_filename)
        self._cache_file = _Specialisations(self.cache_path, self._impl.filename_base, source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that compiling needs, which takes a third of a search."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class _Specialisations:
    """Each has files of its own, so that two processes never rewrite one index."""

    def __init__(self, folder: str, name: str, source: Path) -> None:
        self._folder = folder
        self._name = name
        self._source = source

    def load(self, key: object) -> Any:
        return self._file(key).load(key)

    def save(self, key: object, compiled: Any) -> None:
        self._file(key).save(key, compiled)

    def _file(self, key: object) -> Any:
        # numba notices a change only in a kernel's own file, but compiles other files' code into
        # it. The digest is in the name, since even reading an old index imports its classes.
        digest = hashlib.sha256(f"{module_digest(self._source)}{key}".encode()).hexdigest()[:16]
        return IndexDataCacheFile(self._folder, f"{self._name}-{digest}", digest)


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once."""

    has_told = False

    def on_start(self, started: event.Event) -> None:
        if not self.has_told and started.data["dispatcher"].__module__.startswith("stddb."):
            self.has_told = True
            log.info("compiling for this computer, which is done only once")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilingNotice())
