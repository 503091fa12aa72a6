"""Run a word recogniser on every core."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from stddb.arrays import Floats
from stddb.audio.clock import to_milliseconds, to_seconds
from stddb.audio.vad import Segment
from stddb.errors import StddbError, first_line
from stddb.formats.lattices.slf import parse_slf
from stddb.ingest.file_plan import Job
from stddb.layers.front_end import FrontEnd
from stddb.parallel import core_count
from stddb.phonetics.languages import ENGLISH
from stddb.progress import log
from stddb.recognizers import sphinx, whisper
from stddb.recognizers.words import Hypothesis

RECOGNISERS = ("none", "sphinx", "whisper")
_FAINTEST_ARC = 1e-4
_DETECTION_WINDOWS = 3  # so that an announcement or music at the start does not decide alone
_SURE_OF_LANGUAGE = 0.7

Parts = Sequence[tuple[Segment, Floats]]


@dataclass(frozen=True)
class Recogniser:
    source: str
    model: str | None = None  # Whisper's: a size, or the full path of a folder
    device: str = "cpu"
    language: str | None = None  # of every recording; else each has its own, or it is detected

    @property
    def key(self) -> str:
        """Recorded for each file, so that another model or language runs again."""
        key = f"{self.source}:{self.model}" if self.model else self.source
        return f"{key}@{self.language}" if self.model and self.language else key

    @property
    def window_s(self) -> float:
        """Of speech in one call."""
        return whisper.WINDOW_S if self.model else 0.0

    def load(self) -> whisper.Whisper | None:
        return whisper.loaded(self.model, self.device) if self.model else None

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


def choose_recogniser(
    words: str,
    whisper_model: str | None = None,
    device: str | None = None,
    language: str | None = None,
) -> Recogniser | None:
    if words not in RECOGNISERS:
        raise StddbError(f"words must be one of {', '.join(RECOGNISERS)}, not {words!r}")
    if words == "whisper":
        model = whisper_model or whisper.DEFAULT_MODEL
        model = str(Path(model).resolve()) if Path(model).is_dir() else model
        return Recogniser(words, model, device or "cpu", language)
    if whisper_model is not None or device is not None:
        raise StddbError(f"--{'device' if device else 'whisper-model'} goes with --words whisper")
    if words == "sphinx" and language not in (None, ENGLISH):
        raise StddbError("pocketsphinx knows only English; use --words whisper, or no words")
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

    def __init__(
        self, job: Job, recogniser: Recogniser, workers: Executor, front_end: FrontEnd
    ) -> None:
        self._path, self._recogniser, self._workers = job.path, recogniser, workers
        self._whisper, self._front_end = recogniser.load(), front_end
        self._language = self._given_language(recogniser.language or job.language)
        self.detected_language: str | None = None
        self._held: list[Parts] = []  # until the language is known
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
        self._release()
        self._collect(0)
        return self._utterances

    def _submit(self, parts: Parts) -> None:
        self._held.append(parts)
        if self._language or len(self._held) == _DETECTION_WINDOWS:
            self._release()

    def _release(self) -> None:
        with self._blaming():
            transcribe: Callable[[Parts], list[Hypothesis]] = by_sphinx
            if self._whisper and self._held:
                self._language = self._language or self._detect(self._whisper)
                transcribe = partial(self._whisper.transcribe, language=self._language)
            self._pending += [self._workers.submit(transcribe, parts) for parts in self._held]
        self._held = []
        self._collect(2 * core_count())

    def _given_language(self, language: str | None) -> str | None:
        if self._whisper is None:
            return ENGLISH
        if language and not self._whisper.code_of(language):
            log.warning(
                "Whisper does not know the language %r, so its words will be poor", language
            )
        return self._whisper.code_of(language) if language else None

    def _detect(self, model: whisper.Whisper) -> str:
        """Our own model has a say on English, since strong accents mislead Whisper."""
        posteriors = defaultdict[str, float](float)
        for parts in self._held:
            samples = np.concatenate([samples for _, samples in parts])
            own = model.language_posteriors(samples)
            own[ENGLISH] *= self._front_end.english_odds(samples)
            for code, posterior in own.items():
                posteriors[code] += len(samples) * posterior / sum(own.values())
        best = self.detected_language = max(posteriors, key=posteriors.__getitem__)
        if (share := posteriors[best] / sum(posteriors.values())) < _SURE_OF_LANGUAGE:
            log.warning(
                "%s: Whisper takes its language for %r, but is only %.0f%% sure; give --language",
                self._path, best, 100 * share,
            )  # fmt: skip
        return best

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
