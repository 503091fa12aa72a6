"""Messages and progress, both on standard error."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from itertools import islice
from logging.handlers import BufferingHandler
from typing import Self, TypeVar

log = logging.getLogger("stddb")
_SECONDS_BETWEEN_LINES = 30.0

Item = TypeVar("Item")
Observer = Callable[[str, float], None]  # is told each title, and the share that is done
_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)


class StoppedError(Exception):
    """An observer raises it to end the work."""


@contextmanager
def observing(observer: Observer) -> Iterator[None]:
    """Progress that this thread begins goes to the observer, and not to the terminal."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


class Progress:
    """A bar with the time left on a terminal; elsewhere, a plain line now and then."""

    def __init__(self, title: str, total: float, *, shown: bool = True) -> None:
        from rich import progress as bars
        from rich.console import Console

        self._title = title
        self._total = max(total, 1e-9)
        self._done = 0.0
        self._observer = _observer.get() if shown else None
        shown = shown and not self._observer
        self._in_lines = shown and not sys.stderr.isatty()
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
            bars.TextColumn("left"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=self._in_lines or not shown,
        )
        self._task = self._bar.add_task(title, total=self._total)
        self._started = self._last_line = time.monotonic()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def advance(self, amount: float, note: str = "") -> None:
        with self._lock:
            self._done = min(self._done + amount, self._total)
            now = time.monotonic()
            title = self._title + note
            self._bar.update(self._task, completed=self._done, description=title)
            if self._observer:
                self._observer(self._title, self._done / self._total)
            if self._in_lines and self._done > 0 and now > self._last_line + _SECONDS_BETWEEN_LINES:
                self._last_line, share = now, self._done / self._total
                left = timedelta(seconds=round((now - self._started) * (1 / share - 1)))
                print(f"{title}: {share:.0%}, {left} left", file=sys.stderr, flush=True)


def tracked(title: str, items: Sequence[Item]) -> Iterator[Item]:
    """Yield them under a bar, which shows where messages do."""
    with Progress(title, len(items), shown=log.isEnabledFor(logging.INFO)) as bar:
        for item in items:
            yield item
            bar.advance(1)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def a_few(names: Iterable[str]) -> str:
    first = list(islice(names, 4))
    return ", ".join(map(repr, first[:3])) + (", ..." if len(first) > 3 else "")


class Messages(list[tuple[int, str]]):
    """What one thread logged, each with its level, to be told in another process."""

    @classmethod
    @contextmanager
    def captured(cls) -> Iterator["Messages"]:
        buffered = BufferingHandler(1 << 30)
        thread = threading.get_ident()
        messages = cls()
        buffered.addFilter(lambda record: record.thread == thread)
        log.setLevel(logging.INFO)
        log.addHandler(buffered)
        try:
            yield messages
        finally:
            log.removeHandler(buffered)
            messages += [(record.levelno, record.getMessage()) for record in buffered.buffer]

    def tell(self) -> None:
        for level, message in self:
            log.log(level, "%s", message)
