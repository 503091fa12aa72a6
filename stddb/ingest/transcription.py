"""Fill ``words`` with Whisper's text for whole recordings. Work is committed as it goes."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.ingest import compaction, names, shard_writer
from stddb.ingest.report import Report
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import SPHINX, WHISPER, Layer
from stddb.models.whisper_models import full_name
from stddb.phonetics.languages import ENGLISH
from stddb.runtime.progress import Progress, log
from stddb.scoring.hits import Hits
from stddb.search.access.examples import speech_within
from stddb.store import coverage, machine_words
from stddb.store.connection import Connection
from stddb.store.coverage import BY_PERSON
from stddb.store.machine_words import MachineTrack
from stddb.store.metadata import DETECTED_LANGUAGE, write_column
from stddb.store.own_columns import keeping_own_values
from stddb.store.reader import Reader
from stddb.store.settings import changing_index
from stddb.transcripts import windows
from stddb.transcripts.listener import Listener, Texts, Writer, find_passages
from stddb.transcripts.passages import Passage
from stddb.transcripts.reading import is_covered, is_within
from stddb.transcripts.windows import WhisperChoice

_ADDING_MODEL = "base"  # of add --words whisper, which has always had this default
_LONGEST_UNSAVED_S = 20.0
_MOST_TIME_SAVING = 0.05  # a long recording's words are all written again each time
_DETECTION_WINDOWS = 3  # so that an announcement or music at the start does not decide alone
_SURE_OF_LANGUAGE = 0.7
_STRAY_SHARE = 0.2  # of speech that sounds English, or not, against the rest of its recording


class Transcribing(NamedTuple):
    choice: WhisperChoice = WhisperChoice()
    language: str | None = None  # of every recording; else each has its own, or it is detected
    redoes: bool = False  # whether the words of another model or language are replaced
    insists: bool = False  # whether it goes on when the language is in doubt
    progress: bool = False
    audio_root: Path | None = None
    replaces_old: bool = (
        False  # whether an earlier release's words, which have no checksums, are too
    )

    @property
    def key(self) -> str:
        """Recorded with the words, so that another model or language can run again."""
        return f"{WHISPER}:{self.choice.model}" + (f"@{self.language}" if self.language else "")


def chosen_words(
    words: str, model: str | None, device: str | None, language: str | None, *, progress: bool
) -> Literal["sphinx"] | Transcribing | None:
    """Check how ``add`` was asked to recognise words."""
    if words not in (kinds := ("none", SPHINX, WHISPER)):
        raise StddbError(f"words must be one of {', '.join(kinds)}, not {words!r}")
    if words == WHISPER:
        choice = WhisperChoice(full_name(model or _ADDING_MODEL), device or "cpu")
        return Transcribing(
            choice,
            language,
            bool(model or language),
            insists=True,
            progress=progress,
            replaces_old=True,
        )
    if model is not None or device is not None:
        raise StddbError(f"--{'device' if device else 'whisper-model'} goes with --words whisper")
    if words == SPHINX and language not in (None, ENGLISH):
        raise StddbError("pocketsphinx knows only English; use --words whisper, or no words")
    return "sphinx" if words == SPHINX else None


class Transcriber:
    """One run in one database. It enters ``writing`` only to commit, so marking can go on."""

    def __init__(
        self,
        reader: Reader,
        writing: Callable[[], AbstractContextManager[Connection]],
        how: Transcribing,
        write: Writer,
    ) -> None:
        self._reader, self._writing, self._how = reader, writing, how
        self._listener, self._report = Listener(how.choice, how.audio_root, write), Report()
        self._detected: dict[str, str] = {}
        self._indexed: set[str] = set()

    def run(self, recording_ids: Sequence[str], watched: Sequence[str]) -> Report:
        durations_s, unsaved = self._reader.corpus().durations_s, Texts()
        total_s, due = (
            sum(map(durations_s.__getitem__, recording_ids)),
            time.monotonic() + _LONGEST_UNSAVED_S,
        )
        find_names = cache(partial(names.find_names, self._reader, watched, recording_ids))
        with Progress("Transcribing", total_s, shown=self._how.progress) as bar:
            passages = (p for name in recording_ids for p in self._unwritten(name, bar))
            try:
                for texts in self._listener.read_through(passages):
                    unsaved |= texts
                    bar.advance(sum(passage.seconds for passage in texts))
                    if (began := time.monotonic()) > due:
                        self._save(unsaved, find_names())
                        unsaved, spent_s = {}, time.monotonic() - began
                        due = began + max(_LONGEST_UNSAVED_S, spent_s / _MOST_TIME_SAVING)
            finally:
                if unsaved:
                    self._save(unsaved, find_names())
        with self._writing() as connection:
            compaction.compact(connection, self._reader.corpus().settings)
        for line in dict.fromkeys(self._listener.problems.values()):
            self._report._fail(line)
        self._report.indexed = [name for name in recording_ids if name in self._indexed]
        left_out = self._indexed | self._listener.problems.keys()
        self._report.unchanged = [name for name in recording_ids if name not in left_out]
        return self._report

    def _unwritten(self, name: str, bar: Progress) -> list[Passage]:
        """Return the passages of a recording that are still to be heard, each with its language."""
        corpus = self._reader.corpus()
        tracks = corpus.tracks_of(name) if corpus.shards[Layer.SOUND] else {}
        stretches = Hits.joined(speech_within(corpus, n, 0, (1 << 31) - 1) for n in tracks.values())
        every = (
            [p for found in find_passages(self._reader, corpus, stretches) for p in found]
            if tracks
            else []
        )
        with self._reader.borrow() as connection:
            written = machine_words.read_tracks(connection, name, tracks)
            persons = coverage.spans_by_channel(connection, name, BY_PERSON)
        passages = [
            passage
            for passage in every
            if not is_covered(passage, persons[passage.channel])
            and self._may_replace(passage, written[passage.channel])
        ]
        try:
            passages = self._with_languages(corpus, passages) if passages else []
        except StddbError as error:
            self._listener.problems[name], passages = str(error), []
        bar.advance(corpus.durations_s[name] - sum(passage.seconds for passage in passages))
        return passages

    def _may_replace(self, passage: Passage, track: MachineTrack) -> bool:
        how, bounds = self._how, (passage.start_ms, passage.end_ms)
        if not (spans := track.spans[track.spans_within(*bounds)]):
            # Words with no span are an earlier release's, and a person may have changed them.
            keys = passage.file.state.recognisers
            is_old = bool(track.words[track.within(*bounds)]) or any(
                key.startswith(WHISPER) for key in keys
            )
            return not is_old or (how.replaces_old and how.redoes and not _is_among(how.key, keys))
        is_done = _is_among(how.key, [span.recogniser for span in spans])
        is_reopened = any(span.recogniser == machine_words.REOPENED for span in spans)
        return (is_reopened or (how.redoes and not is_done)) and all(map(track.is_untouched, spans))

    def _with_languages(self, corpus: Corpus, passages: list[Passage]) -> list[Passage]:
        """Give them the language that was asked for, the metadata's, or the one that is heard."""
        file = passages[0].file
        given = self._how.language or corpus.language_of(file.recording_id)
        if given and self._how.choice.knows(given):
            return [replace(passage, language=given) for passage in passages]
        if given:
            self._doubt(file.path, f"Whisper does not know the language {given!r}")
        is_english = np.array([passage.language == ENGLISH for passage in passages])
        share = np.average(is_english, weights=[passage.seconds for passage in passages])
        if not _STRAY_SHARE < share < 1 - _STRAY_SHARE:
            is_english[:] = share > 0.5
        others = [
            replace(p, language=None)
            for p, kept in zip(passages, is_english, strict=True)
            if not kept
        ]
        other = self._detect(others) if others else ENGLISH
        if other == ENGLISH or not is_english.any():
            self._detected[file.recording_id] = other
        languages = np.where(is_english, ENGLISH, other).tolist()
        return [replace(p, language=code) for p, code in zip(passages, languages, strict=True)]

    def _detect(self, passages: list[Passage]) -> str:
        if not self._listener.can_hear(passages[0]):
            raise StddbError(self._listener.problems[passages[0].file.recording_id])
        packed = list(windows.packed(passages))
        spread = packed[:: -(-len(packed) // _DETECTION_WINDOWS)]
        posteriors: Counter[str] = self._listener.language_posteriors(spread)
        ((best, share),) = posteriors.most_common(1)
        if share < _SURE_OF_LANGUAGE:
            self._doubt(
                passages[0].file.path,
                f"Whisper takes its language for {best!r}, but is only {share:.0%} sure",
            )
        return best

    def _doubt(self, path: str, cause: str) -> None:
        """Poor words would mislead both readers and searches."""
        if not self._how.insists:
            raise StddbError(f"{path}: {cause}, so it was left; give --language to transcribe it")
        log.warning("%s: %s, so its words may be poor; give --language", path, cause)

    def _save(self, texts: Texts, found: dict[tuple[str, int], list[names.NameHit]]) -> None:
        by_name = grouped((passage.file.recording_id, passage) for passage in texts)
        with self._writing() as connection:
            corpus, changed = self._reader.corpus(), dict[str, dict[int, MachineTrack]]()
            for name in filter(corpus.tracks_of, by_name):
                changed[name] = machine_words.read_tracks(connection, name, corpus.tracks_of(name))
                persons = coverage.spans_by_channel(connection, name, BY_PERSON)
                for passage in by_name[name]:
                    if self._may_replace(passage, track := changed[name][passage.channel]):
                        (words, language, _), place = (
                            texts[passage],
                            (passage.start_ms, passage.end_ms),
                        )
                        near = [
                            h
                            for h in found.get((name, passage.channel), ())
                            if 1000 * h.start_s < place[1] and 1000 * h.end_s > place[0]
                        ]
                        words = names.respelt(
                            words, near, passage.file.speller, language or ENGLISH
                        )
                        spans = list(zip(*persons[passage.channel][1:3], strict=True))
                        words = [word for word in words if not is_within(word, spans)]
                        track.replace(passage.channel, *place, self._how.key, words)
            with changing_index(connection), keeping_own_values(connection, changed):
                written = machine_words.write_spans(connection, changed)
                shard_writer.write_transcripts(connection, corpus.settings, written)
            detected = {n: self._detected.pop(n) for n in changed.keys() & self._detected.keys()}
            write_column(connection, DETECTED_LANGUAGE, detected)
            compaction.merge_full(connection, corpus.settings)
        self._indexed.update(changed)


def _is_among(key: str, done: Sequence[str]) -> bool:
    """What was run in a given language need not be run again in none."""
    return key in (*done, *(other.partition("@")[0] for other in done))
