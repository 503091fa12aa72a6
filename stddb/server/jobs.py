"""One long piece of work at a time, in the background, with its progress and its messages."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from stddb.errors import StddbError, explain
from stddb.runtime.progress import StoppedError, log, observing
from stddb.server.wording import for_the_page

_MOST_SHOWN = 500  # of the latest messages
_NOT_HELPERS = "stddb-job-", "AnyIO"


class BackgroundJob(logging.Handler):
    def __init__(
        self, *, hears_helpers: bool = False, gives_way: Callable[[], bool] = bool
    ) -> None:
        """Make a job that is idle.

        With ``hears_helpers``, what the pools of threads say counts as this job's too.

        It stops whenever ``gives_way`` returns true.
        """
        super().__init__()
        self._gives_way = gives_way
        self._name = f"stddb-job-{id(self)}"
        self._hears_helpers = hears_helpers
        self._thread: threading.Thread | None = None
        self._stopping, self._starting = threading.Event(), threading.Lock()
        self.problems: list[str] = []  # all its warnings and failures
        self._messages: list[dict[str, Any]] = []
        self._title = ""
        self._share = 0.0
        self._since = 0.0
        self._outcome = ""

    def start(self, work: Callable[[], str]) -> None:
        """Begin some work, which returns a sentence on what it did."""
        with self._starting:
            if self.is_running:
                raise StddbError("that is being done already; wait for it to end")
            self._stopping.clear()
            self.problems = []
            self._messages = []
            self._title = "Starting"
            self._share = 0.0
            self._outcome = ""
            self._thread = threading.Thread(target=self._run, args=(work,), name=self._name)
            self._thread.start()

    def stop(self) -> None:
        """Ask it to, without waiting. What has been finished is kept."""
        self._stopping.set()

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.join()

    @property
    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def status(self) -> dict[str, Any]:
        spent_s = time.monotonic() - self._since
        return {
            "running": self.is_running,
            "title": "Stopping" if self._stopping.is_set() else self._title,
            "share": self._share,
            "left_s": spent_s * (1 / self._share - 1) if self._share > 0.01 else None,
            "messages": self._messages[-_MOST_SHOWN:],
            "failures": sum(message["failed"] for message in self._messages),
            "outcome": self._outcome,
        }

    def emit(self, record: logging.LogRecord) -> None:
        thread = record.threadName or ""
        if thread == self._name or (self._hears_helpers and not thread.startswith(_NOT_HELPERS)):
            line = for_the_page(record.getMessage())
            if record.levelno >= logging.WARNING:
                self.problems.append(line)
            failed = record.levelno >= logging.ERROR
            self._messages.append({"text": line, "failed": failed})

    def _run(self, work: Callable[[], str]) -> None:
        log.addHandler(self)
        try:
            with observing(self._advance):
                self._outcome = work()
        except StoppedError:
            self._outcome = "Stopped. What was finished is kept."
        except Exception as error:
            self._outcome = "It could not be finished."
            log.error("%s", explain(error) or repr(error))
        finally:
            log.removeHandler(self)

    def _advance(self, title: str, share: float) -> None:
        if title != self._title:
            self._title = title
            self._since = time.monotonic()
        self._share = share
        if self._stopping.is_set() or self._gives_way():
            raise StoppedError
