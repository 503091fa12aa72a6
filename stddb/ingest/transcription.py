"""Fill ``words`` with recognisers' text for whole recordings. Work is committed as it goes."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from stddb.asr.protocol import RecognizerChoice
from stddb.audio.clock import clock
from stddb.errors import StddbError
from stddb.ingest import compaction
from stddb.ingest.machine_texts import Claim, read_tracks, save_texts
from stddb.layers.corpus import Corpus
from stddb.models.catalogue import AUTO, missing_mb
from stddb.models.hub import UnavailableError
from stddb.phonetics.languages import ENGLISH
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import Progress, counted, log
from stddb.runtime.report import Report
from stddb.scoring.hits import Hits
from stddb.store import sources
from stddb.store.connection import Connection
from stddb.store.metadata import DETECTED_LANGUAGE, write_column
from stddb.store.reader import Reader
from stddb.transcripts.listener import Listener, Runner, Task, Texts
from stddb.transcripts.passages import Passage, seconds_of, with_pauses
from stddb.transcripts.routing import LanguageRouter, Route
from stddb.transcripts.unwritten import is_covered, passages_of_recording
from stddb.transcripts.windows import Window

_LONGEST_UNSAVED_S = 20.0
_MOST_TIME_SAVING = 0.05  # a long recording's words are all written again each time


class Transcribing(NamedTuple):
    choices: Sequence[RecognizerChoice]  # the one that was asked for, or all in order of preference
    language: str | None = None  # of every recording; else each has its own, or it is detected
    redoes: bool = False  # whether the words of another model or language are replaced
    progress: bool = False
    audio_root: Path | None = None
    may_fetch: bool = True
    urgent: Callable[[], str | None] = lambda: None  # the recording that someone is reading
    only_fills: bool = False  # so that no other recogniser's words are replaced

    @property
    def is_automatic(self) -> bool:
        return len(self.choices) > 1

    @property
    def claim(self) -> Claim:
        first = self.choices[0]
        name = AUTO if self.is_automatic else f"{first.source}:{first.model}"
        key = f"{name}@{self.language}" if self.language else name
        return Claim(
            key, None if self.is_automatic or self.only_fills else first.source, self.redoes
        )


class Transcriber:
    """One run in one database. It enters ``writing`` only to commit, so marking can go on."""

    def __init__(
        self,
        reader: Reader,
        writing: Callable[[], AbstractContextManager[Connection]],
        how: Transcribing,
        run: Runner,
    ) -> None:
        self._reader = reader
        self._writing = writing
        self._how = how
        self._run = run
        self._listeners: dict[RecognizerChoice, Listener] = {}
        self._router = LanguageRouter(how.choices, self._listener)
        self._later: defaultdict[RecognizerChoice, list[Passage]] = defaultdict(list)
        self._left: list[Route] = []
        self._problems: dict[str, str] = {}
        self._detected: dict[str, str] = {}
        self._indexed: set[str] = set()

    def run(self, recording_ids: Sequence[str]) -> Report:
        total_s = sum(map(self._reader.corpus().durations_s.__getitem__, recording_ids))
        first, *others = self._how.choices
        report = Report()
        with Progress("Transcribing", total_s, shown=self._how.progress) as bar:
            try:
                lost = self._write(first, self._in_order(recording_ids, bar), bar)
                for own in grouped((p.file.recording_id, p) for p in lost).values():
                    self._follow(self._router.rerouted(own))
                for choice in filter(self._later.get, others):
                    self._write(choice, self._later[choice], bar)
            except UnavailableError as error:
                if not self._how.is_automatic:
                    raise
                report._fail(f"{error}; all can be searched, and 'stddb transcribe' adds the text")
        with self._writing() as connection:
            compaction.compact(connection, self._reader.corpus().settings)
        self._tell_of_left()
        for cause in self._router.unavailable.values() if self._left else ():
            report._fail(f"{cause}; 'stddb transcribe' tries the other languages again")
        for listener in self._listeners.values():
            self._problems |= listener.problems
        for line in dict.fromkeys(self._problems.values()):
            report._fail(line)
        report.indexed = [name for name in recording_ids if name in self._indexed]
        left_out = self._indexed | self._problems.keys()
        report.unchanged = [name for name in recording_ids if name not in left_out]
        return report

    def _listener(self, choice: RecognizerChoice) -> Listener:
        if choice not in self._listeners:
            self._listeners[choice] = Listener(choice, self._how.audio_root, self._run_if_allowed)
        return self._listeners[choice]

    def _run_if_allowed(
        self, task: Task, choice: RecognizerChoice, packed: Iterable[Window]
    ) -> Iterator[Any]:
        if not self._how.may_fetch and missing_mb(choice.model):
            size = f"a download of {missing_mb(choice.model):,} MB"
            raise UnavailableError(f"some of the speech needs {choice.model}, which is {size}")
        return self._run(task, choice, packed)

    def _write(
        self,
        choice: RecognizerChoice,
        passages: Iterable[Passage],
        bar: Progress,
    ) -> list[Passage]:
        """Hear and save passages, and return those in which the recogniser was lost."""
        listener = self._listener(choice)
        lost: list[Passage] = []
        unsaved: Texts = {}
        due = time.monotonic() + _LONGEST_UNSAVED_S
        try:
            for texts in listener.read_through(passages):
                if not self._how.language and self._router.is_lost(choice, texts.values()):
                    foreign = [p for p in texts if p.language != ENGLISH]
                    texts = {p: text for p, text in texts.items() if p not in foreign}
                    lost += foreign
                unsaved |= texts
                bar.advance(seconds_of(texts))
                began = time.monotonic()
                if began > due:
                    self._save(listener, unsaved)
                    unsaved = {}
                    spent_s = time.monotonic() - began
                    due = began + max(_LONGEST_UNSAVED_S, spent_s / _MOST_TIME_SAVING)
        finally:
            if unsaved:
                self._save(listener, unsaved)
        return lost

    def _in_order(self, recording_ids: Sequence[str], bar: Progress) -> Iterator[Passage]:
        """Yield the first choice's passages. A recording that someone opens goes first."""
        waiting: dict[str, deque[Passage] | None] = dict.fromkeys(recording_ids)
        while waiting:
            urgent = self._how.urgent()
            name = urgent if urgent and urgent in waiting else next(iter(waiting))
            passages = waiting[name]
            if passages is None:
                waiting[name] = deque(self._routed(name, bar))
            elif passages:
                yield passages.popleft()
            else:
                del waiting[name]

    def _routed(self, name: str, bar: Progress) -> list[Passage]:
        """Return a recording's passages for the first choice, and put the others by."""
        corpus = self._reader.corpus()
        passages = self._unwritten(corpus, name)
        routes = []
        try:
            routes = self._routes(corpus, passages) if passages else []
        except UnavailableError:
            raise
        except StddbError as error:
            self._problems[name] = str(error)
        heard_s = sum(seconds_of(route.passages) for route in routes if route.choice)
        bar.advance(corpus.durations_s.get(name, 0) - heard_s)
        for route in routes:
            self._follow(route)
        first = self._later.pop(self._how.choices[0], [])
        return sorted(first, key=lambda passage: (passage.channel, passage.start_ms))

    def _follow(self, route: Route) -> None:
        if route.choice:
            self._later[route.choice] += route.passages
        elif route.passages:
            self._left.append(route)

    def _unwritten(self, corpus: Corpus, name: str) -> list[Passage]:
        """Return the passages of a recording that are still to be heard."""
        source = self._how.choices[0].source
        with self._reader.borrow() as connection:
            tracks = read_tracks(connection, corpus, name, source)
            imported = _imported_spans(connection, corpus, name)
        passages = passages_of_recording(self._reader, corpus, name)
        heard = self._as_heard(corpus, name, passages)
        return [
            extended
            for passage, extended in zip(passages, heard, strict=True)
            if not is_covered(passage, imported[passage.channel])
            and self._how.claim.wants(passage, tracks[passage.channel])
        ]

    def _routes(self, corpus: Corpus, passages: list[Passage]) -> list[Route]:
        file = passages[0].file
        if self._how.language:
            route = self._router.given(passages, self._how.language)
            if route.choice or self._how.is_automatic:
                return [route]
            log.warning("%s: %s, so its words may be poor", file.path, route.doubt)
            return [self._router.guessed(passages)]
        given = corpus.language_of(file.recording_id)
        routes = self._router.routes_in(corpus, passages, partial(self._all_passages, corpus))
        seconds: defaultdict[str | None, float] = defaultdict(float)
        for route in routes:
            if route.passages:
                seconds[route.choice and route.passages[0].language] += seconds_of(route.passages)
        language = max(seconds, key=seconds.__getitem__)
        if not (language or self._how.is_automatic):
            doubt = next(route.doubt for route in routes if route.doubt)
            can_be_told = not self._how.choices[0].recognizer().only_language
            advice = "; give --language to transcribe it" * can_be_told
            raise StddbError(f"{file.path}: {doubt}, so it was left{advice}")
        if language and not given and not self._how.choices[0].recognizer().only_language:
            self._detected[file.recording_id] = language
        return routes

    def _as_heard(self, corpus: Corpus, name: str, passages: list[Passage]) -> list[Passage]:
        hears_pauses = self._how.choices[0].recognizer().hears_pauses
        return with_pauses(passages, corpus.durations_s.get(name, 0)) if hears_pauses else passages

    def _all_passages(self, corpus: Corpus, name: str) -> list[Passage]:
        return self._as_heard(corpus, name, passages_of_recording(self._reader, corpus, name))

    def _tell_of_left(self) -> None:
        for doubt, routes in grouped((route.doubt, route) for route in self._left).items():
            files = dict.fromkeys(route.passages[0].file.path for route in routes)
            first = routes[0].passages[0]
            log.warning(
                "%s of sound in %s has no text, since %s; it can still be searched (from %s in %s)",
                clock(sum(seconds_of(route.passages) for route in routes)),
                counted(len(files), "recording"),
                doubt,
                clock(first.start_ms / 1000),
                first.file.path,
            )

    def _save(self, listener: Listener, texts: Texts) -> None:
        with self._writing() as connection:
            corpus = self._reader.corpus()
            saved = save_texts(connection, corpus, listener.source, texts, self._how.claim)
            detected = {name: self._detected.pop(name) for name in self._detected.keys() & saved}
            write_column(connection, DETECTED_LANGUAGE, detected)
        self._indexed.update(saved)


def _imported_spans(connection: Connection, corpus: Corpus, name: str) -> dict[int, Hits]:
    """Return where people's transcripts reach in each channel. A correction is none."""
    tracks = corpus.tracks_of(name)
    spans = sources.read_spans(connection, {(name, channel): n for channel, n in tracks.items()})
    spans = spans.take(spans.scores == sources.PERSON_RANK)
    return {channel: spans.take(spans.tracks == n) for channel, n in tracks.items()}
