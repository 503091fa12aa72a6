"""One long piece of work at a time, in the background, with its progress and its messages."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from stddb.errors import StddbError, explain
from stddb.progress import StoppedError, log, observing

_MOST_MESSAGES = 500


class BackgroundJob(logging.Handler):
    def __init__(self, *helpers: str) -> None:
        """``helpers`` begin the names of other threads whose messages are this job's."""
        super().__init__()
        self._name, self._helpers = f"stddb-job-{id(self)}", helpers
        self._thread: threading.Thread | None = None
        self._stopping, self._starting = threading.Event(), threading.Lock()
        self._messages: list[dict[str, Any]] = []
        self._title, self._share, self._since, self._outcome = "", 0.0, 0.0, ""

    def start(self, work: Callable[[], str]) -> None:
        """``work`` returns a sentence on what it did."""
        with self._starting:
            if self.is_running:
                raise StddbError("that is being done already; wait for it to end")
            self._stopping.clear()
            self._messages, self._title, self._share, self._outcome = [], "Starting", 0.0, ""
            self._thread = threading.Thread(target=self._run, args=(work,), name=self._name)
            self._thread.start()

    def stop(self) -> None:
        """What has been finished is kept."""
        self._stopping.set()
        if self._thread:
            self._thread.join()

    @property
    def is_running(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def status(self) -> dict[str, Any]:
        spent_s = time.monotonic() - self._since
        return {
            "running": self.is_running,
            "title": self._title,
            "share": self._share,
            "left_s": spent_s * (1 / self._share - 1) if self._share > 0.01 else None,
            "messages": self._messages,
            "outcome": self._outcome,
        }

    def emit(self, record: logging.LogRecord) -> None:
        is_ours = (record.threadName or "").startswith((self._name, *self._helpers))
        if is_ours and len(self._messages) < _MOST_MESSAGES:
            failed = record.levelno >= logging.ERROR
            self._messages.append({"text": record.getMessage(), "failed": failed})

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
            self._title, self._since = title, time.monotonic()
        self._share = share
        if self._stopping.is_set():
            raise StoppedError
