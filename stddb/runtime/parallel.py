"""Spread GIL-free work over the cores."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from stddb.errors import StddbError

CORES_VARIABLE = "STDDB_CORES"
RECOGNIZER_THREADS = "stddb-recognizer"  # their name; they cannot be interrupted
Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()


def core_count() -> int:
    """Return the cores that this thread may use."""
    return 1 if getattr(_this_thread, "has_one_core", False) else process_cores()


def process_cores() -> int:
    """Return the cores that it may run on, within its container's quota and the user's limit."""
    limit = os.environ.get(CORES_VARIABLE, "").strip()
    if limit and not (limit.isdecimal() and int(limit) > 0):
        raise StddbError(f"{CORES_VARIABLE} must be a whole number above 0, not {limit!r}")
    return min(_allowed_cores(), int(limit or 1 << 16))


@cache
def _allowed_cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


@contextmanager
def on_one_core() -> Iterator[None]:
    before = getattr(_this_thread, "has_one_core", False)
    _this_thread.has_one_core = True
    try:
        yield
    finally:
        _this_thread.has_one_core = before


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return ``function`` of each item, in order.

    A call from within another runs on its own thread.
    """
    items = list(items)
    if (helpers := min(len(items), core_count()) - 1) < 1:
        return [function(item) for item in items]
    # The caller works too, and there is no future for each item: many take only microseconds.
    waiting = deque(enumerate(items))
    results = dict[int, Result]()

    def work() -> None:
        try:
            while (numbered := _taken(waiting)) is not None:
                results[numbered[0]] = function(numbered[1])
        finally:
            waiting.clear()

    with single_threaded_blas(), on_one_core():
        futures = [_pool(os.getpid()).submit(work) for _ in range(helpers)]
        try:
            work()
        finally:
            wait(started := [future for future in futures if not future.cancel()])
    for future in started:
        future.result()
    return [results[n] for n in range(len(items))]


def _taken(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def even_slices(length: int, parts: int) -> list[slice]:
    """Return at most ``parts`` slices of nearly one size that cover ``range(length)``."""
    size = max(1, -(-length // parts))
    return [slice(start, start + size) for start in range(0, length, size)]


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(
        process_cores(), f"stddb-{process_id}", lambda: setattr(_this_thread, "has_one_core", True)
    )


class _BlasLimit:
    """BLAS's own threads would fight ours. Its limit is global, so holders are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limited: ThreadpoolController | None = None
        self._restore = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            libraries = _blas_libraries("scipy.linalg" in sys.modules)
            if libraries is not self._limited:
                self._restore.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._holders = self._holders + 1
            self._limited = libraries
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._restore.close()
                    self._limited = None


@cache
def _blas_libraries(with_scipy: bool) -> ThreadpoolController:
    """Found again once SciPy has brought its own, which the kernels use."""
    if with_scipy:
        import scipy.linalg.cython_blas  # noqa: F401  waits, if another thread is importing it
    return ThreadpoolController()


single_threaded_blas = _BlasLimit()
