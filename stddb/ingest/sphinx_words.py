"""Run pocketsphinx on every core, while a file is being indexed."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from stddb.asr import sphinx
from stddb.audio.clock import to_milliseconds
from stddb.audio.vad import Segment
from stddb.errors import StddbError, first_line
from stddb.formats.lattices.slf import parse_slf
from stddb.phonetics.timed_words import Hypothesis
from stddb.runtime.arrays import Floats
from stddb.runtime.parallel import core_count

_FAINTEST_ARC = 1e-4


@contextmanager
def sphinx_workers() -> Iterator[Executor]:
    if core_count() > 1:
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(core_count(), initializer=sphinx.prepare_worker)
        stop = partial(pool.shutdown, kill_workers=True)
    else:
        pool = ThreadPoolExecutor(1, "stddb-words")
        stop = partial(pool.shutdown, cancel_futures=True)
    try:
        yield pool
    finally:
        stop()


def by_sphinx(segment: Segment, samples: Floats) -> Hypothesis:
    words, written = sphinx.transcribe(segment, samples)
    if not written:
        return Hypothesis(segment.channel, words)
    ((_, whole),) = parse_slf("pocketsphinx", written)
    compact = whole.merged_by_time().pruned(_FAINTEST_ARC)
    return Hypothesis(segment.channel, words, compact.later_by(to_milliseconds(segment.start)))


class SphinxQueue:
    """One file's segments, on their way through pocketsphinx. Few are ever held at once."""

    def __init__(self, path: Path, workers: Executor) -> None:
        self._path, self._workers = path, workers
        self._pending: deque[Future[Hypothesis]] = deque()
        self._utterances: list[Hypothesis] = []

    def add(self, segment: Segment, samples: Floats) -> None:
        with self._blaming():
            self._pending.append(self._workers.submit(by_sphinx, segment, samples))
            if len(self._pending) > 2 * core_count():
                self._utterances.append(self._pending.popleft().result())

    def finish(self) -> list[Hypothesis]:
        with self._blaming():
            return self._utterances + [future.result() for future in self._pending]

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, StddbError) as error:  # a dead worker gives the first too
            raise StddbError(f"{self._path}: sphinx failed ({first_line(error)})") from error
