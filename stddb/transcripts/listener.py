"""Get the text of passages: from the cache, or else by having a recogniser hear them."""

import logging
import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from stddb.asr.protocol import RecognizerChoice
from stddb.audio.files import audio_path
from stddb.errors import StddbError, explain
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import front_end_of
from stddb.models.catalogue import RECOGNIZERS
from stddb.runtime.parallel import (
    RECOGNIZER_THREADS,
    core_count,
    process_cores,
    single_threaded_blas,
)
from stddb.runtime.progress import Progress, counted, log
from stddb.scoring.hits import Hits
from stddb.store.passage_cache import PassageCache, PassageText
from stddb.store.reader import Reader
from stddb.store.recordings import read_recordings
from stddb.store.redactions import read_redactions
from stddb.store.sources import MACHINE, Source
from stddb.transcripts import passage_texts, windows
from stddb.transcripts.passages import Passage, SoundFile, passages_at
from stddb.transcripts.windows import ClipPlan, Stretch, Window

Texts = dict[Passage, PassageText]
Task = Callable[[RecognizerChoice, Window], Any]
Runner = Callable[[Task, RecognizerChoice, Iterable[Window]], Iterator[Any]]  # answers in order


def find_passages(
    reader: Reader, corpus: Corpus, places: Hits, language: str | None = None
) -> list[list[Passage]]:
    """Return the passages at each place, with all that is needed later of the database.

    ``language`` is that of any speech which is not English, and for which the metadata has none.
    """
    if not places.size:
        return []
    names = {corpus.tracks[track][0] for track in places.tracks.tolist()}
    with reader.borrow() as connection:
        known = read_recordings(connection, names)
        closed = read_redactions(connection, names)
    shared = PassageCache(reader.file.path), corpus.settings.speller, front_end_of(corpus).frame_ms
    files = {
        n: SoundFile(n, r.path, r.file, *shared, closed.get(n, ()))
        for n, r in known.items()
        if r.path and r.file
    }
    return [
        [p if p.language or not language else replace(p, language=language) for p in passages]
        for passages in passages_at(corpus, places, files.get)
    ]


def run_here(task: Task, choice: RecognizerChoice, packed: Iterable[Window]) -> Iterator[Any]:
    """Hear a window on each core. An interruption does not wait for those that have begun."""
    pending: deque[Future[Any]] = deque()
    try:
        with single_threaded_blas():
            for window in packed:
                if not pending:
                    choice.load()  # in this thread, which shows the download and gets its errors
                pending.append(_pool(os.getpid()).submit(task, choice, window))
                if len(pending) >= 2 * core_count() - 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(process_cores(), RECOGNIZER_THREADS)


class Listener:
    """Hears passages. ``problems`` gets a line for each recording whose audio it cannot hear."""

    def __init__(
        self,
        choice: RecognizerChoice,
        audio_root: Path | None = None,
        run: Runner = run_here,
        language: str | None = None,
    ) -> None:
        self.choice = choice
        self._audio_root = audio_root
        self._run = run
        self.language = language  # the user's hint, for ``find_passages``
        self.problems: dict[str, str] = {}
        self._cached: dict[str, dict[str, bytes]] = {}
        self._paths: dict[str, Path] = {}

    @property
    def source(self) -> Source:
        entry = RECOGNIZERS[self.choice.source]
        return Source(self.choice.source, MACHINE, entry.rank, entry.title)

    @property
    def full_s(self) -> float:
        return self.choice.recognizer().max_seconds

    def packed(self, passages: Iterable[Passage]) -> Iterator[list[Passage]]:
        return windows.packed(passages, self.full_s)

    def cached(self, passage: Passage) -> PassageText | None:
        if passage.checksum not in self._cached:
            self._cached[passage.checksum] = passage.file.cache.read(
                passage.checksum, self.choice.model
            )
        return PassageText.parse(self._cached[passage.checksum].get(passage.key))

    def cached_texts(self, passages: Iterable[Passage]) -> Texts:
        return {passage: text for passage in passages if (text := self.cached(passage))}

    def can_supply(self, passage: Passage) -> bool:
        return self.cached(passage) is not None or self.can_hear(passage)

    def spot_check(self, passages: Iterable[Passage]) -> Texts:
        """Hear scattered passages, in as few windows as will hold them."""
        wanted = list(dict.fromkeys(passages))
        texts = self.cached_texts(wanted)
        if not (new := [p for p in wanted if p not in texts and self.can_hear(p)]):
            return texts
        is_shown = log.isEnabledFor(logging.INFO)
        with Progress("Listening", sum(p.seconds for p in new), shown=is_shown) as bar:
            for heard in self._hear(self.packed(new)):
                texts |= self._kept(heard)
                bar.advance(sum(passage.seconds for passage in heard))
        return texts

    def read_through(self, passages: Iterable[Passage]) -> Iterator[Texts]:
        """Hear running speech, each passage among its neighbours. Yield each finished window.

        Passages that the recogniser skipped are heard once more, at the start of a window.
        """
        known: deque[Texts] = deque()
        skipped: Texts = {}

        def unheard() -> Iterator[list[Passage]]:
            for window in self.packed(passages):
                texts = {
                    p: text for p in window if (text := self.cached(p)) and not text.is_skipped
                }
                if len(texts) == len(window):
                    known.append(texts)
                elif audible := list(filter(self.can_hear, window)):
                    yield audible

        for heard in self._hear(unheard(), is_running=True):
            skipped |= {passage: text for passage, text in heard.items() if text.is_skipped}
            yield self._kept({p: text for p, text in heard.items() if p not in skipped})
            while known:
                yield known.popleft()
            if sum(passage.seconds for passage in skipped) > core_count() * self.full_s:
                yield from self._hear_again(skipped)
        yield from known
        yield from self._hear_again(skipped)

    def language_posteriors(self, packed: Iterable[list[Passage]]) -> Counter[str]:
        """Return what the recogniser takes the language of some windows to be."""
        clips = [windows.runs(passages) for passages in packed]
        asked = [list(map(self._plan, runs)) for runs in clips]
        total_s = sum(passage.seconds for runs in clips for run in runs for passage in run)
        totals: Counter[str] = Counter()
        answers = self._run(windows.language_posteriors, self.choice, asked)
        for runs, answer in zip(clips, answers, strict=True):
            for run, posteriors in zip(runs, answer, strict=True):
                share = sum(passage.seconds for passage in run) / total_s
                totals.update({code: share * chance for code, chance in posteriors.items()})
        return totals

    def can_hear(self, passage: Passage) -> bool:
        if passage.language and not self.choice.recognizer().knows(passage.language):
            return False
        file = passage.file
        if file.path not in self._paths and file.recording_id not in self.problems:
            try:
                if not file.state.describes(path := audio_path(file.path, self._audio_root)):
                    raise StddbError(f"{path}: the audio has changed; 'stddb add' it again")
                self._paths[file.path] = path
            except (StddbError, OSError) as error:
                self.problems[file.recording_id] = explain(error) or ""
        return file.path in self._paths

    def warn(self) -> None:
        """Say in one line which recordings could not be heard."""
        if self.problems:
            count = counted(len(self.problems), "recording")
            cause = min(self.problems.values())
            log.warning("%s could not check %s, such as %s", self.choice.title, count, cause)

    def _hear_again(self, skipped: Texts) -> Iterator[Texts]:
        """Keep whichever hearing has more text. It is final, so it loses the mark of skipped."""
        for heard in self._hear(self.packed(list(skipped))):
            fuller = {p: max(skipped.pop(p), text, key=_written_s) for p, text in heard.items()}
            yield self._kept({p: text._replace(is_skipped=False) for p, text in fuller.items()})
        skipped.clear()

    def _hear(
        self, packed: Iterable[list[Passage]], *, is_running: bool = False
    ) -> Iterator[Texts]:
        """Yield each window's texts. Running speech reads better as one clip than as several."""
        sent: deque[list[list[Passage]]] = deque()

        def planned() -> Iterator[Window]:
            for passages in packed:
                is_one_text = is_running and _is_one_text(passages)
                sent.append([passages] if is_one_text else windows.runs(passages))
                yield list(map(self._plan, sent[-1]))

        try:
            for written in self._run(windows.transcribe, self.choice, planned()):
                texts: Texts = {}
                for clip, recognition in zip(sent.popleft(), written, strict=True):
                    if isinstance(recognition, StddbError):
                        self.problems[clip[0].file.recording_id] = str(recognition)
                    else:
                        texts |= zip(clip, passage_texts.texts_of(clip, recognition), strict=True)
                yield texts
        finally:
            windows.opened.cache_clear()

    def _plan(self, passages: Sequence[Passage]) -> ClipPlan:
        first = passages[0]
        path = self._paths[first.file.path].absolute()
        stretches = [
            Stretch(path, first.channel, run[0].start_ms / 1000, run[-1].end_ms / 1000)
            for run in windows.runs(passages)
        ]
        return ClipPlan(stretches, first.language, not passage_texts.can_align(first))

    def _kept(self, texts: Texts) -> Texts:
        for passage, text in texts.items():
            passage.file.cache.write(passage.checksum, self.choice.model, passage.key, text)
            if passage.checksum in self._cached:
                self._cached[passage.checksum][passage.key] = text.serialised()
        return texts


def _is_one_text(passages: Sequence[Passage]) -> bool:
    """Return whether they are of one track and language, and our aligner can time their words."""
    tracks = {(p.checksum, p.channel, p.language) for p in passages}
    return len(tracks) == 1 and passage_texts.can_align(passages[0])


def _written_s(text: PassageText) -> float:
    return sum(word.end_s - word.start_s for word in text.words)
