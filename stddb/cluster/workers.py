"""Reach a scheduler, check its workers, and run tasks on them in order."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from stddb.errors import StddbError, first_line, require_extra
from stddb.runtime.parallel import on_one_core
from stddb.runtime.source_digest import package_digest
from stddb.version import VERSION

Result = TypeVar("Result")

CONNECTING_S = 10.0
WITHOUT_WORKERS_S = 60.0  # time enough for a worker to be restarted
_POLLING_S = 1.0
_TASKS_AHEAD = 3  # for each thread; their results wait in memory for the earlier ones


class Workers:
    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address

    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def share(self, value: object) -> Any:
        """Return an argument for many tasks. Unlike scattered data, it outlives any worker."""
        return self._client.submit(tuple, [value], pure=False)

    def on_each(self, check: Callable[..., object], *arguments: Any) -> None:
        """Run a check on every worker. It raises StddbError on one that is unfit."""
        answers = self._client.run(_checked, _code(), check, *arguments, on_error="return")
        for worker, answer in sorted(answers.items()):
            if isinstance(answer, StddbError):
                raise StddbError(f"the worker at {worker}: {answer}")
            if isinstance(answer, Exception) and not isinstance(answer, OSError):  # or it has died
                raise StddbError(
                    f"the worker at {worker} cannot run stddb {VERSION} ({first_line(answer)}); "
                    "install the same version there"
                )

    def in_order(
        self,
        task: Callable[..., Result],
        calls: Iterable[tuple[Any, ...]],
        homes: Sequence[int] = (),
    ) -> Iterator[Result]:
        """Yield each call's result, in order.

        The scheduler runs a lost worker's tasks again elsewhere.

        Calls that have the same number in ``homes`` go to the same worker, while it lives.
        """
        pending: deque[Any] = deque()
        room = _TASKS_AHEAD * self.threads()
        addresses = sorted(self._client.nthreads())
        for n, arguments in enumerate(calls):
            options: dict[str, Any] = {"pure": False}
            if homes and addresses:
                options |= {
                    "workers": addresses[homes[n] % len(addresses)],
                    "allow_other_workers": True,
                }
            pending.append(self._client.submit(_checked, _code(), task, *arguments, **options))
            if len(pending) > room:
                yield self._result(pending.popleft())
                room = _TASKS_AHEAD * self.threads()
        while pending:
            yield self._result(pending.popleft())

    def wait_for_one(self, patience_s: float) -> None:
        deadline = time.monotonic() + patience_s
        while not self.threads():
            if time.monotonic() > deadline:
                raise StddbError(f"{self._address}: the scheduler has no workers")
            time.sleep(_POLLING_S / 10)

    def _result(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=_POLLING_S)
            except TimeoutError:
                self.wait_for_one(WITHOUT_WORKERS_S)


@contextmanager
def workers_at(address: str) -> Iterator[Workers]:
    require_extra("cluster", "--scheduler")
    from distributed import Client, KilledWorker

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we report what matters
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        client = Client(address, timeout=CONNECTING_S, set_as_default=False)
    except Exception as error:  # a bad address, a refusal and a stranger's protocol all differ
        raise StddbError(
            f"{address}: no Dask scheduler answers there ({first_line(error)})"
        ) from error
    try:
        workers = Workers(client, address)
        workers.wait_for_one(CONNECTING_S)
        workers.on_each(int)
        yield workers
    except KilledWorker as error:
        raise StddbError(f"{address}: workers keep dying on one task; see their logs") from error
    except Exception as error:
        if not isinstance(error, CancelledError) and client.status == "running":
            raise
        raise StddbError(f"{address}: the scheduler was lost; run the command again") from error
    finally:
        client.close(timeout=CONNECTING_S)


def _checked(code: tuple[str, str], task: Callable[..., Result], *arguments: Any) -> Result:
    """Runs on a worker, which may have joined at any time."""
    if code != _code():
        raise StddbError(
            "it has stddb {} ({}), not {} ({}); install the same version".format(*_code(), *code)
        )
    with on_one_core():  # Dask gives each task one thread
        return task(*arguments)


def _code() -> tuple[str, str]:
    """Return the version, and a digest that tells apart two builds of it."""
    return VERSION, package_digest()[:8]
