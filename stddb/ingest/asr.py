"""Run a word recogniser on every core."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from stddb.arrays import Floats
from stddb.audio.clock import to_milliseconds, to_seconds
from stddb.audio.vad import Segment
from stddb.errors import StddbError, first_line
from stddb.formats.lattices.slf import parse_slf
from stddb.parallel import core_count
from stddb.recognizers import sphinx, whisper
from stddb.recognizers.words import Hypothesis

RECOGNISERS = ("none", "sphinx", "whisper")
_FAINTEST_ARC = 1e-4

Parts = Sequence[tuple[Segment, Floats]]


@dataclass(frozen=True)
class Recogniser:
    source: str
    model: str | None = None  # Whisper's: a size, or the full path of a folder

    @property
    def key(self) -> str:
        """Recorded for each file, so that another model runs again."""
        return f"{self.source}:{self.model}" if self.model else self.source

    @property
    def window_s(self) -> float:
        """Of speech in one call."""
        return whisper.WINDOW_S if self.model else 0.0

    def load(self) -> Callable[[Parts], list[Hypothesis]]:
        return whisper.loaded(self.model).transcribe if self.model else by_sphinx

    @contextmanager
    def workers(self) -> Iterator[Executor]:
        if self.source == "sphinx" and core_count() > 1:
            from loky import ProcessPoolExecutor

            pool = ProcessPoolExecutor(core_count(), initializer=sphinx.prepare_worker)
            stop = partial(pool.shutdown, kill_workers=True)
        else:
            pool = ThreadPoolExecutor(core_count(), "stddb-words")
            stop = partial(pool.shutdown, cancel_futures=True)
        try:
            yield pool
        finally:
            stop()


def choose_recogniser(words: str, whisper_model: str | None) -> Recogniser | None:
    if words not in RECOGNISERS:
        raise StddbError(f"words must be one of {', '.join(RECOGNISERS)}, not {words!r}")
    if words == "whisper":
        model = whisper_model or whisper.DEFAULT_MODEL
        return Recogniser(words, str(Path(model).resolve()) if Path(model).is_dir() else model)
    if whisper_model is not None:
        raise StddbError("--whisper-model goes with --words whisper")
    return Recogniser(words) if words == "sphinx" else None


def by_sphinx(parts: Parts) -> list[Hypothesis]:
    hypotheses = []
    for segment, samples in parts:
        words, written = sphinx.transcribe(segment, samples)
        lattice = None
        if written:
            ((_, whole),) = parse_slf("pocketsphinx", written)
            compact = whole.merged_by_time().pruned(_FAINTEST_ARC)
            lattice = compact.later_by(to_milliseconds(segment.start))
        hypotheses.append(Hypothesis(segment.channel, words, lattice))
    return hypotheses


class Transcription:
    """One file's segments, on their way through a recogniser. Few are ever held at once."""

    def __init__(self, path: Path, recogniser: Recogniser, workers: Executor) -> None:
        self._path, self._recogniser, self._workers = path, recogniser, workers
        self._waiting: dict[int, list[tuple[Segment, Floats]]] = {}
        self._pending: deque[Future[list[Hypothesis]]] = deque()
        self._utterances: list[Hypothesis] = []

    def add(self, segment: Segment, samples: Floats) -> None:
        parts = [*self._waiting.pop(segment.channel, ()), (segment, samples)]
        ticks = sum(part.end - part.start for part, _ in parts)
        if len(parts) > 1 and to_seconds(ticks) > self._recogniser.window_s:
            self._submit(parts[:-1])
            parts = parts[-1:]
        self._waiting[segment.channel] = parts

    def finish(self) -> list[Hypothesis]:
        for parts in self._waiting.values():
            self._submit(parts)
        self._collect(0)
        return self._utterances

    def _submit(self, parts: Parts) -> None:
        with self._blaming():
            self._pending.append(self._workers.submit(self._recogniser.load(), parts))
        self._collect(2 * core_count())

    def _collect(self, most_pending: int) -> None:
        with self._blaming():
            while len(self._pending) > most_pending:
                self._utterances += self._pending.popleft().result()

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, StddbError) as error:  # a dead worker gives the first too
            cause = f"{self._recogniser.source} failed ({first_line(error)})"
            raise StddbError(f"{self._path}: {cause}") from error
