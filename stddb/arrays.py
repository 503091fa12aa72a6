"""Names for the array types used throughout, and the one way that kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import IndexDataCacheFile
from numba.extending import intrinsic
from numpy.typing import NDArray

from stddb.progress import log
from stddb.source_digest import module_digest

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a hot loop on first use, cached on disk and free of the GIL."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder can be written, so each run compiles afresh
        compiled.enable_caching()
        _key_by_sources(compiled._cache, Path(function.__code__.co_filename))
    return cast(Function, compiled)


def inner_kernel(function: Function) -> Function:
    """For one that kernels call very often. It may make no array, and so counts no references."""
    return cast(
        Function,
        numba.njit(nogil=True, error_model="numpy", forceinline=True, _nrt=False)(function),
    )


def _key_by_sources(cache: Any, source: Path) -> None:
    """numba notices a change only in a kernel's own file, but compiles other files' code into it.

    The digest is in the name, since even reading an old index imports classes that may have gone.
    """
    name = f"{cache._impl.filename_base}-{(digest := module_digest(source))}"
    cache._cache_file = IndexDataCacheFile(cache.cache_path, name, digest)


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


@intrinsic  # type: ignore[untyped-decorator]
def popcount(typing_context: Any, value: Any) -> Any:
    """For kernels: how many bits are set, as one instruction."""
    return value(value), lambda context, builder, signature, values: builder.ctpop(values[0])


def concatenated_ranges(starts: Ints, lengths: Ints) -> Ints:
    """``arange(start, start + length)`` for each pair, end to end."""
    firsts = np.cumsum(lengths) - lengths
    return np.repeat(starts - firsts, lengths) + np.arange(lengths.sum())


def largest(values: Array, count: int) -> Ints:
    """Where the ``count`` largest values are, and all that tie with the last, in order of place."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.flatnonzero(values >= np.partition(values, -count)[-count])


def sums_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of the values in each of at least ``count`` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)
