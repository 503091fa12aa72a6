"""Get the text of passages: from the cache, or else by having Whisper hear them."""

import logging
import math
import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

from stddb.asr import whisper
from stddb.asr.whisper import Writing
from stddb.audio.files import audio_path
from stddb.errors import StddbError, explain
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import front_end_of
from stddb.runtime.parallel import WHISPER_THREADS, core_count, process_cores, single_threaded_blas
from stddb.runtime.progress import Progress, counted, log
from stddb.scoring.hits import Hits
from stddb.store.passage_cache import PassageCache, PassageText
from stddb.store.reader import Reader
from stddb.store.recordings import read_recordings
from stddb.store.redactions import read_redactions
from stddb.transcripts import windows, word_times
from stddb.transcripts.passages import Passage, SoundFile, passages_at
from stddb.transcripts.windows import Stretch, WhisperChoice, Window

# Whisper takes a language that it does not know for one that it does, but is seldom this sure.
SURE_OF_LANGUAGE = 0.95

Written = list[Writing | StddbError]  # for each stretch of a window
Writer = Callable[[WhisperChoice, Iterable[Window]], Iterator[Written]]  # in order
Texts = dict[Passage, PassageText]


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
        known, closed = read_recordings(connection, names), read_redactions(connection, names)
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


def write_here(choice: WhisperChoice, packed: Iterable[Window]) -> Iterator[Written]:
    """Hear a window on each core. An interruption does not wait for those that have begun."""
    pending: deque[Future[Written]] = deque()
    try:
        with single_threaded_blas():
            for window in packed:
                if not pending:
                    choice.load()  # in this thread, which shows the download and gets its errors
                pending.append(_pool(os.getpid()).submit(windows.write, choice, window))
                if len(pending) >= 2 * core_count() - 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(process_cores(), WHISPER_THREADS)


class Listener:
    """``problems`` gets a line for each recording whose audio cannot be heard."""

    def __init__(
        self,
        choice: WhisperChoice,
        audio_root: Path | None = None,
        write: Writer = write_here,
        language: str | None = None,
    ) -> None:
        self.choice, self._audio_root, self._write = choice, audio_root, write
        self.language = language  # the user's hint, for ``find_passages``
        self.problems: dict[str, str] = {}
        self._cached: dict[str, dict[str, bytes]] = {}
        self._paths: dict[str, Path] = {}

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
            for heard in self._hear(windows.packed(new)):
                texts |= self._kept(heard)
                bar.advance(sum(passage.seconds for passage in heard))
        return texts

    def read_through(self, passages: Iterable[Passage]) -> Iterator[Texts]:
        """Hear running speech, each passage among its neighbours. Yield each finished window.

        Passages that Whisper skipped are heard once more, at the start of a window.
        """
        known, skipped = deque[Texts](), Texts()

        def unheard() -> Iterator[list[Passage]]:
            for window in windows.packed(passages):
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
            if sum(passage.seconds for passage in skipped) > core_count() * windows.FULL_S:
                yield from self._hear_again(skipped)
        yield from known
        yield from self._hear_again(skipped)

    def language_posteriors(self, packed: Iterable[list[Passage]]) -> Counter[str]:
        """Return what Whisper takes the language of some windows to be."""
        asked = [
            self._window([replace(p, language=None) for p in passages], math.inf)
            for passages in packed
        ]
        totals, seconds = (
            Counter[str](),
            sum(s.end_s - s.start_s for w in asked for s in w.stretches),
        )
        for window, written in zip(asked, self._write(self.choice, asked), strict=True):
            for stretch, writing in zip(window.stretches, written, strict=True):
                if isinstance(writing, StddbError):
                    raise writing
                share = (stretch.end_s - stretch.start_s) / seconds
                totals.update({code: share * p for code, p in writing.language_posteriors.items()})
        return totals

    def can_hear(self, passage: Passage) -> bool:
        if passage.language and not self.choice.knows(passage.language):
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
            count, cause = counted(len(self.problems), "recording"), min(self.problems.values())
            log.warning("Whisper could not check %s, such as %s", count, cause)

    def _hear_again(self, skipped: Texts) -> Iterator[Texts]:
        """Keep whichever hearing has more text. It is final, so it loses the mark of skipped."""
        for heard in self._hear(windows.packed(list(skipped))):
            fuller = {p: max(skipped.pop(p), text, key=_written_s) for p, text in heard.items()}
            yield self._kept({p: text._replace(is_skipped=False) for p, text in fuller.items()})
        skipped.clear()

    def _hear(
        self, packed: Iterable[list[Passage]], *, is_running: bool = False
    ) -> Iterator[Texts]:
        sent: deque[list[list[Passage]]] = deque()

        def described() -> Iterator[Window]:
            for passages in packed:
                is_one_text = is_running and _is_one_text(passages)
                sent.append([passages] if is_one_text else windows.runs(passages))
                yield self._window(passages)._replace(is_one_text=is_one_text)

        try:
            for written in self._write(self.choice, described()):
                texts: Texts = {}
                for run, writing in zip(sent.popleft(), written, strict=True):
                    if isinstance(writing, StddbError):
                        self.problems[run[0].file.recording_id] = str(writing)
                    else:
                        texts |= zip(run, word_times.texts_of(run, writing), strict=True)
                yield texts
        finally:
            windows.opened.cache_clear()

    def _window(self, passages: Sequence[Passage], least_sure: float = SURE_OF_LANGUAGE) -> Window:
        stretches = [
            Stretch(
                self._paths[run[0].file.path].absolute(),
                run[0].channel,
                run[0].start_ms / 1000,
                run[-1].end_ms / 1000,
                run[0].language and whisper.code_of(run[0].language),
                is_timed=not word_times.can_align(run[0]),
            )
            for run in windows.runs(passages)
        ]
        return Window(stretches, least_sure)

    def _kept(self, texts: Texts) -> Texts:
        for passage, text in texts.items():
            passage.file.cache.write(passage.checksum, self.choice.model, passage.key, text)
            if passage.checksum in self._cached:
                self._cached[passage.checksum][passage.key] = text.serialised()
        return texts


def _is_one_text(passages: Sequence[Passage]) -> bool:
    """Only our aligner can share the words out again, across pauses that were shortened."""
    tracks = {(p.checksum, p.channel, p.language) for p in passages}
    return len(tracks) == 1 and word_times.can_align(passages[0])


def _written_s(text: PassageText) -> float:
    return sum(word.end_s - word.start_s for word in text.words)
