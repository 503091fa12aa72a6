"""Get the text of passages: from the cache, or else by having a recogniser hear them."""

import logging
import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from stddb.asr.protocol import RecognizerChoice
from stddb.audio.files import audio_path
from stddb.errors import StddbError, explain
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import front_end_of
from stddb.models.catalogue import RECOGNIZERS
from stddb.phonetics.timed_words import Word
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
from stddb.store.sources import MACHINE, PERSON_RANK, Source
from stddb.transcripts import windows
from stddb.transcripts.checking import better, can_align
from stddb.transcripts.passage_texts import texts_of
from stddb.transcripts.passages import Passage, SoundFile, passages_at, seconds_of
from stddb.transcripts.windows import ClipPlan, Stretch, Window

_KEPT_LANGUAGES = 20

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
        second: "Listener | None" = None,
    ) -> None:
        self.choice = choice
        self.second = second  # for other languages, and as a second opinion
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

    def in_turn(self) -> list["Listener"]:
        return [self, *(self.second.in_turn() if self.second else ())]

    def for_passage(self, passage: Passage, rank: float = 0) -> "Listener | None":
        """Return the first who knows its language, and who did not write the text of that rank."""
        if rank >= PERSON_RANK:
            return None
        language = passage.language
        knows = self.choice.recognizer().knows(language) if language else self.second is None
        if knows and rank != self.source.rank:
            return self
        return self.second.for_passage(passage, rank) if self.second else None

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

        A passage whose text does not fit its sound is heard once more, cut differently.
        """
        known: deque[Texts] = deque()
        doubtful: Texts = {}

        def unheard() -> Iterator[list[Passage]]:
            for window in self.packed(passages):
                texts = {
                    p: text for p in window if (text := self.cached(p)) and not text.is_doubtful
                }
                if len(texts) == len(window):
                    known.append(texts)
                elif audible := list(filter(self.can_hear, window)):
                    yield audible

        for heard in self._hear(unheard(), is_running=True):
            doubtful |= {passage: text for passage, text in heard.items() if text.is_doubtful}
            yield self._kept({p: text for p, text in heard.items() if p not in doubtful})
            while known:
                yield known.popleft()
            if sum(passage.seconds for passage in doubtful) > core_count() * self.full_s:
                yield from self._hear_again(doubtful)
        yield from known
        yield from self._hear_again(doubtful)

    def language_posteriors(self, packed: Sequence[list[Passage]]) -> Counter[str]:
        """Return what the recogniser takes the language of some windows to be."""
        cache = packed[0][0].file.cache
        checksum = packed[0][0].checksum
        model = f"languages by {self.choice.model}"
        stored = cache.read(checksum, model)
        keys = [f"{window[0].key} {window[-1].end_ms}" for window in packed]
        texts = [PassageText.parse(stored.get(key)) for key in keys]
        new = [n for n, text in enumerate(texts) if text is None]
        asked = [[self._plan(packed[n])] for n in new]
        answers = self._run(windows.language_posteriors, self.choice, asked)
        for n, (posteriors,) in zip(new, answers, strict=True):
            likely = Counter(posteriors).most_common(_KEPT_LANGUAGES)
            texts[n] = text = PassageText([Word(1, 0, 0, *own) for own in likely], None, False)
            cache.write(checksum, model, keys[n], text)
        totals: Counter[str] = Counter()
        for window, known in zip(packed, texts, strict=True):
            share = seconds_of(window) / sum(map(seconds_of, packed))
            totals.update(
                {w.text: share * (w.confidence or 0) for w in known.words} if known else {}
            )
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

    def _hear_again(self, doubtful: Texts) -> Iterator[Texts]:
        """Keep whichever hearing fits the sound better. It is final, so it loses its mark."""
        for heard in self._hear(self.packed(list(doubtful))):
            best = {
                passage: better(passage, doubtful.pop(passage), heard[passage]) for passage in heard
            }
            yield self._kept({p: text._replace(is_doubtful=False) for p, text in best.items()})
        doubtful.clear()

    def _hear(
        self, packed: Iterable[list[Passage]], *, is_running: bool = False
    ) -> Iterator[Texts]:
        """Yield each window's texts. Running speech reads better as one clip than as several."""
        sent: deque[list[list[Passage]]] = deque()

        def planned() -> Iterator[Window]:
            for passages in packed:
                sent.append(_running_texts(passages) if is_running else windows.runs(passages))
                yield list(map(self._plan, sent[-1]))

        try:
            for written in self._run(windows.transcribe, self.choice, planned()):
                texts: Texts = {}
                for clip, recognition in zip(sent.popleft(), written, strict=True):
                    if isinstance(recognition, StddbError):
                        self.problems[clip[0].file.recording_id] = str(recognition)
                    else:
                        shared = texts_of(clip, recognition, self.choice.source)
                        texts |= zip(clip, shared, strict=True)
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
        needs_times = not can_align(first)
        return ClipPlan(stretches, first.language, needs_times, windows.speech_of(passages))

    def _kept(self, texts: Texts) -> Texts:
        for passage, text in texts.items():
            passage.file.cache.write(passage.checksum, self.choice.model, passage.key, text)
            if passage.checksum in self._cached:
                self._cached[passage.checksum][passage.key] = text.serialised()
        return texts


def _running_texts(passages: Sequence[Passage]) -> list[list[Passage]]:
    """Return one clip for each track and language, if our aligner can then time its words."""
    clips = []
    for _, group in groupby(passages, lambda p: (p.checksum, p.channel, p.language)):
        own = list(group)
        clips += [own] if can_align(own[0]) else windows.runs(own)
    return clips
