"""Names for the array types used throughout, and the one way that kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from stddb.runtime.kernel_cache import KernelCache

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a hot loop on first use, cached on disk and free of the GIL."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written, so each run compiles afresh
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inner_kernel(function: Function) -> Function:
    """Compile a function that kernels call very often.

    It may make no array, and so counts no references.
    """
    return cast(Function, numba.njit(**_OPTIONS, forceinline=True, _nrt=False)(function))


@intrinsic  # type: ignore[untyped-decorator]
def popcount(typing_context: Any, value: Any) -> Any:
    """Count the bits that are set, as one instruction of a kernel."""
    return value(value), lambda context, builder, signature, values: builder.ctpop(values[0])


@inner_kernel
def first_from(values: Array, wanted: float, low: int, high: int) -> int:
    """Return the first place in a sorted range that has at least that. It is quick to compile."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < wanted else (low, middle)
    return low


@inner_kernel
def copy_into(target: Array, source: Array) -> None:
    """Copy within a kernel.

    ``target[:] = source`` takes seconds to compile, for its error message.
    """
    for n in range(len(source)):
        target[n] = source[n]


def concatenated_ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return ``arange(start, start + length)`` for each pair, end to end."""
    firsts = np.cumsum(lengths) - lengths
    return np.repeat(starts - firsts, lengths) + np.arange(lengths.sum())


def largest(values: Array, count: int) -> Ints:
    """Return where the ``count`` largest values are, and all that tie with the last, in order of
    place.
    """
    if len(values) <= count:
        return np.arange(len(values))
    return np.flatnonzero(values >= np.partition(values, -count)[-count])


def sums_by(groups: Ints, values: Floats | Ints, count: int) -> Floats:
    """Return the sum of the values in each of at least ``count`` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)
