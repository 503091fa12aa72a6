"""Fill ``words`` with a recogniser's text for whole recordings. Work is committed as it goes."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.asr.protocol import RecognizerChoice
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S, grouped
from stddb.ingest import compaction, names, word_index
from stddb.ingest.machine_track import MachineTrack
from stddb.layers.corpus import Corpus
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.timed_words import one_path
from stddb.runtime.progress import Progress, log
from stddb.runtime.report import Report
from stddb.scoring.hits import Hits
from stddb.store import machine_words, sources
from stddb.store.connection import Connection
from stddb.store.corrected import spliced
from stddb.store.metadata import DETECTED_LANGUAGE, write_column
from stddb.store.passage_cache import PassageText
from stddb.store.reader import Reader
from stddb.store.recordings import read_recordings
from stddb.store.redactions import read_redactions
from stddb.store.settings import changing_index
from stddb.store.transcripts import Transcript, read_transcripts
from stddb.transcripts.listener import Listener, Runner, Texts
from stddb.transcripts.passages import Passage
from stddb.transcripts.unwritten import is_covered, passages_within

_LONGEST_UNSAVED_S = 20.0
_MOST_TIME_SAVING = 0.05  # a long recording's words are all written again each time
_DETECTION_WINDOWS = 3  # so that an announcement or music at the start does not decide alone
_SURE_OF_LANGUAGE = 0.7
_STRAY_SHARE = 0.2  # of speech that sounds English, or not, against the rest of its recording

NameHits = dict[tuple[str, int], list[names.NameHit]]


class Transcribing(NamedTuple):
    choice: RecognizerChoice
    language: str | None = None  # of every recording; else each has its own, or it is detected
    redoes: bool = False  # whether the words of another model or language are replaced
    progress: bool = False
    audio_root: Path | None = None

    @property
    def key(self) -> str:
        """Recorded with the words, so that another model or language can run again."""
        language = f"@{self.language}" if self.language else ""
        return f"{self.choice.source}:{self.choice.model}{language}"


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
        self._listener = Listener(how.choice, how.audio_root, run)
        self._detected: dict[str, str] = {}
        self._indexed: set[str] = set()

    def run(self, recording_ids: Sequence[str], watched: Sequence[str]) -> Report:
        total_s = sum(map(self._reader.corpus().durations_s.__getitem__, recording_ids))
        find_names = cache(partial(names.find_names, self._reader, watched, recording_ids))
        unsaved: Texts = {}
        due = time.monotonic() + _LONGEST_UNSAVED_S
        with Progress("Transcribing", total_s, shown=self._how.progress) as bar:
            passages = (p for name in recording_ids for p in self._unwritten(name, bar))
            try:
                for texts in self._listener.read_through(passages):
                    unsaved |= texts
                    bar.advance(sum(passage.seconds for passage in texts))
                    began = time.monotonic()
                    if began > due:
                        self._save(unsaved, find_names())
                        unsaved = {}
                        spent_s = time.monotonic() - began
                        due = began + max(_LONGEST_UNSAVED_S, spent_s / _MOST_TIME_SAVING)
            finally:
                if unsaved:
                    self._save(unsaved, find_names())
        with self._writing() as connection:
            compaction.compact(connection, self._reader.corpus().settings)
        report = Report([name for name in recording_ids if name in self._indexed])
        for line in dict.fromkeys(self._listener.problems.values()):
            report._fail(line)
        left_out = self._indexed | self._listener.problems.keys()
        report.unchanged = [name for name in recording_ids if name not in left_out]
        return report

    def _unwritten(self, name: str, bar: Progress) -> list[Passage]:
        """Return the passages of a recording that are still to be heard, each with its language."""
        corpus = self._reader.corpus()
        numbers = np.array(list(corpus.tracks_of(name).values()), int)
        whole = Hits(numbers, 0 * numbers, 0 * numbers + 1000 * LATEST_S, 0.0 * numbers)
        with self._reader.borrow() as connection:
            tracks = self._tracks(connection, corpus, name)
            imported = _imported_spans(connection, corpus, name)
        passages = [
            passage
            for passage in passages_within(self._reader, corpus, whole)
            if not is_covered(passage, imported[passage.channel])
            and self._is_wanted(passage, tracks[passage.channel])
        ]
        try:
            passages = self._with_languages(corpus, passages) if passages else []
        except StddbError as error:
            self._listener.problems[name] = str(error)
            passages = []
        bar.advance(corpus.durations_s.get(name, 0) - sum(p.seconds for p in passages))
        return passages

    def _is_wanted(self, passage: Passage, track: MachineTrack) -> bool:
        return track.wants(passage, self._how.key if self._how.redoes else None)

    def _tracks(self, connection: Connection, corpus: Corpus, name: str) -> dict[int, MachineTrack]:
        stored = {t[:3]: t for t in read_transcripts(connection, [name])}
        spans = grouped((s[:3], s) for s in machine_words.read_transcribed(connection, name))
        owners = ((name, channel, self._how.choice.source) for channel in corpus.tracks_of(name))
        return {
            owner[1]: MachineTrack(stored.get(owner, Transcript(*owner, [])), spans.get(owner, []))
            for owner in owners
        }

    def _with_languages(self, corpus: Corpus, passages: list[Passage]) -> list[Passage]:
        """Give them the language that was asked for, the metadata's, or the one that is heard."""
        file = passages[0].file
        recognizer = self._how.choice.recognizer()
        given = self._how.language or corpus.language_of(file.recording_id)
        if given and not recognizer.knows(given):
            cause = f"{self._how.choice.title} does not know the language {given!r}"
            self._doubt(file.path, cause, is_final=recognizer.only_language is not None)
        elif given or recognizer.only_language:
            return [replace(p, language=given or recognizer.only_language) for p in passages]
        is_english = np.array([passage.language == ENGLISH for passage in passages])
        share = np.average(is_english, weights=[passage.seconds for passage in passages])
        if not _STRAY_SHARE < share < 1 - _STRAY_SHARE:
            is_english[:] = share > 0.5
        others = [replace(passages[n], language=None) for n in np.flatnonzero(~is_english)]
        other = self._detect(others) if others else ENGLISH
        if other == ENGLISH or not is_english.any():
            self._detected[file.recording_id] = other
        languages = np.where(is_english, ENGLISH, other).tolist()
        return [replace(p, language=code) for p, code in zip(passages, languages, strict=True)]

    def _detect(self, passages: list[Passage]) -> str:
        file = passages[0].file
        if not self._listener.can_hear(passages[0]):
            raise StddbError(self._listener.problems[file.recording_id])
        packed = list(self._listener.packed(passages))
        spread = packed[:: -(-len(packed) // _DETECTION_WINDOWS)]
        ((best, share),) = self._listener.language_posteriors(spread).most_common(1)
        if share < _SURE_OF_LANGUAGE:
            title = self._how.choice.title
            self._doubt(file.path, f"{title} takes it for {best!r}, but is only {share:.0%} sure")
        return best

    def _doubt(self, path: str, cause: str, *, is_final: bool = False) -> None:
        """Leave a recording, unless a language was given. Poor words would mislead everyone."""
        if is_final:
            raise StddbError(f"{path}: {cause}, so it was left")
        if not self._how.language:
            raise StddbError(f"{path}: {cause}, so it was left; give --language to transcribe it")
        log.warning("%s: %s, so its words may be poor", path, cause)

    def _save(self, texts: Texts, name_hits: NameHits) -> None:
        by_name = grouped((passage.file.recording_id, passage) for passage in texts)
        with self._writing() as connection:
            corpus = self._reader.corpus()
            # The audio may have been replaced or removed while it was heard.
            known = read_recordings(connection, by_name)
            present = [
                n for n, r in known.items() if r.file and r.file[2] == by_name[n][0].checksum
            ]
            with changing_index(connection):
                sources.declare(connection, self._listener.source)
                written = []
                for name in present:
                    own = {p: _respelt(p, texts[p], name_hits) for p in by_name[name]}
                    written += self._write_spans(connection, corpus, name, own)
                word_index.write_transcripts(connection, corpus.settings, written)
            detected = {n: self._detected.pop(n) for n in self._detected.keys() & present}
            write_column(connection, DETECTED_LANGUAGE, detected)
            compaction.merge_full(connection, corpus.settings)
        self._indexed.update(present)

    def _write_spans(
        self, connection: Connection, corpus: Corpus, name: str, texts: Texts
    ) -> list[Transcript]:
        """Record one recording's passages as heard, and return its transcripts with their words."""
        closed_s = read_redactions(connection, [name]).get(name, [])
        closed = [(1000 * start_s, 1000 * end_s) for start_s, end_s in closed_s]
        tracks = []
        for channel, track in self._tracks(connection, corpus, name).items():
            own = {
                passage: text
                for passage, text in texts.items()
                if passage.channel == channel
                and self._is_wanted(passage, track)
                and (text.words or not track.has_words((passage.start_ms, passage.end_ms)))
            }
            tracks.append(track.written(own, self._how.key, closed))
        source = self._how.choice.source
        spans = [s for s in machine_words.read_transcribed(connection, name) if s.source != source]
        for track in tracks:
            spans += machine_words.checksummed(track.spans, [track.transcript])
        machine_words.write_transcribed(connection, name, spans)
        return [track.transcript for track in tracks]


def _imported_spans(connection: Connection, corpus: Corpus, name: str) -> dict[int, Hits]:
    """Return where people's transcripts reach in each channel. A correction is none."""
    tracks = corpus.tracks_of(name)
    spans = sources.read_spans(connection, {(name, channel): n for channel, n in tracks.items()})
    spans = spans.take(spans.scores == sources.PERSON_RANK)
    return {channel: spans.take(spans.tracks == n) for channel, n in tracks.items()}


def _respelt(passage: Passage, text: PassageText, name_hits: NameHits) -> PassageText:
    near = [
        hit
        for hit in name_hits.get((passage.file.recording_id, passage.channel), ())
        if 1000 * hit.start_s < passage.end_ms and 1000 * hit.end_s > passage.start_ms
    ]
    words = names.respelt(text.words, near, passage.file.speller, text.language or ENGLISH)
    if words == text.words:
        return text
    new = [word for word in words if word not in text.words]
    spans_ms = [(1000 * word.start_s, 1000 * word.end_s) for word in new]
    lattice = text.lattice and spliced(text.lattice, spans_ms, [one_path([w]) for w in new])
    return text._replace(words=words, lattice=lattice)
