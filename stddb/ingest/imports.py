"""Import transcripts, lattices, speakers' turns and judgments."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.formats.detection import ReadingOptions, read_recognised, transcript_text
from stddb.formats.tables.judgments import Judgment, parse_judgments
from stddb.formats.transcript_files import DOUBTFUL_EXTENSIONS, names_of, transcripts_in
from stddb.formats.transcripts import rttm
from stddb.ingest import compaction, configuration, shard_writer
from stddb.ingest.closed_words import open_words
from stddb.ingest.recording_matcher import RecordingMatcher
from stddb.ingest.report import Report
from stddb.ingest.transcript_fit import fits_the_sound
from stddb.ingest.versions import Version, best_versions, merit
from stddb.layers.corpus import Corpus
from stddb.layers.settings import Settings
from stddb.phonetics.timed_words import Word
from stddb.runtime.progress import a_few, counted, log, tracked
from stddb.speakers.turns import RTTM, Turn
from stddb.store import recordings, transcripts, turns
from stddb.store.connection import Connection
from stddb.store.corrections import drop_corrections
from stddb.store.file import is_ours
from stddb.store.gaps import write_untimed
from stddb.store.judgments import write_judgments
from stddb.store.member_names import is_named, splits
from stddb.store.own_columns import keeping_own_values
from stddb.store.reader import Reader
from stddb.store.recordings import Recording
from stddb.store.redactions import read_redactions
from stddb.store.settings import changing_index, write_lexicon
from stddb.store.transcripts import Transcript

Hold = Callable[[Path, str], None]  # is given a transcript, and the doubt about it


def import_files(
    connection: Connection,
    reader: Reader,
    paths: list[Path],
    options: ReadingOptions,
    given_ids: Sequence[str],
    lexicon: Path | None,
    hold: Hold | None = None,
) -> Report:
    """A recording's new words replace those of an earlier import. A faulty file adds nothing.

    With ``hold``, a transcript that is in any doubt is handed to that, and is not imported.
    """
    corpus, database = reader.corpus(), reader.file.name
    settings = configuration.with_lexicon(corpus.settings, lexicon)
    known, report = recordings.read_recordings(connection), Report()
    closed = read_redactions(connection, None)
    matching = RecordingMatcher(corpus := replace(corpus, settings=settings), known, closed)
    versions: list[tuple[str, Version]] = []
    judgments: list[Judgment] = []
    given_turns: dict[str, list[Turn]] = {}
    for path in tracked("Importing", list(dict.fromkeys(_files(paths, matching, report._fail)))):
        try:
            text = None if path.is_dir() else transcript_text(path, options.encoding)
            listed = rttm.parse_turns(path, text or "")
            if listed and not rttm.has_words(text or ""):
                given_turns |= matching.turns(path, listed, given_ids, options.offset_s)
            elif (verdicts := parse_judgments(path, text or "")) is None:
                found = read_recognised(path, options, text)
                said = grouped(matching.hypotheses(path, found, given_ids, options.offset_s))
                versions += [
                    (name, Version(path, merit(found), parts)) for name, parts in said.items()
                ]
            else:
                judgments += _own_verdicts(path, verdicts, known, database)
        except StddbError as error:
            is_doubtful = path.suffix.lower() in DOUBTFUL_EXTENSIONS and path not in paths
            (partial(log.warning, "%s") if is_doubtful else report._fail)(str(error))
    doubts = _Doubts(connection, corpus, known, is_insisted=options.insists or bool(given_ids))
    chosen = {
        name: [part for version in kept for part in version.hypotheses]
        for name, kept in best_versions(versions)
        if doubts.allow(name, kept, hold, report._fail)
    }
    written = [
        transcript
        for name, parts in chosen.items()
        for transcript in transcripts.by_channel(name, transcripts.IMPORTED, parts)
    ]
    report.indexed = list(dict.fromkeys(transcript.recording_id for transcript in written))
    report.judgments = len(judgments)
    if new := [name for name in report.indexed if name not in known]:
        count = counted(len(new), "recording")
        log.warning("no audio for %s, whose words alone can be searched: %s", count, a_few(new))
    if again := sorted(
        transcripts.recordings_with_imports(connection).intersection(report.indexed)
    ):
        log.info("replacing the words that were imported before for %s", a_few(again))
    with changing_index(connection):
        recordings.delete_recordings(connection, [])
        recordings.write_recordings(connection, list(map(Recording, new)))
        write_judgments(connection, judgments)
        if lost := drop_corrections(connection, again, transcripts.IMPORTED):
            log.warning("%s of the earlier words went with them", counted(lost, "correction"))
        with keeping_own_values(connection, report.indexed):
            _write(connection, settings, written, respell=lexicon is not None)
        write_untimed(connection, chosen)
        turns.write_given(connection, RTTM, given_turns)
        turns.resolve_turns(connection, {*report.indexed, *given_turns})
    report.turns = sum(map(len, given_turns.values()))
    compaction.compact(connection, settings)
    return report


class _Doubts:
    def __init__(
        self, connection: Connection, corpus: Corpus, known: Collection[str], *, is_insisted: bool
    ) -> None:
        self._connection, self._corpus, self._known = connection, corpus, known
        self._is_insisted = is_insisted
        self._imported = transcripts.recordings_with_imports(connection)

    def allow(
        self, name: str, kept: list[Version], hold: Hold | None, fail: Callable[[str], None]
    ) -> bool:
        """Unasked, a text that does not fit the sound never replaces one that does."""
        path, words = kept[0].path, [w for v in kept for part in v.hypotheses for w in part.words]
        is_wrong = fits_the_sound(self._corpus, name, words) is False
        wrong = f"{path}: this does not seem to be what is said in {name!r}, or not at those times"
        old = self._old_words(name) if name in self._imported and (hold or is_wrong) else []
        namesakes = {v.path.parent: v.path for v in kept if name in names_of(v.path)}
        if len(namesakes) > 1:
            first, second, *_ = namesakes.values()
            line = f"{first} and {second} say different things, but both are named for {name!r}"
            if name not in self._known and not self._is_insisted:
                fail(f"{line}; import each alone, with its own --recording")
                return False
            log.warning("%s; both are kept", line)
        if hold:
            is_same = [word.text for word in old] == [word.text for word in sorted(words)]
            if name not in self._known:
                hold(path, f"{path}: no recording is called {name!r}, so it would have no sound")
            elif is_wrong:
                hold(path, wrong + ", and it would replace a transcript" * bool(old))
            elif old and not is_same:
                hold(path, f"{path}: it would replace the transcript of {name!r}")
            return name in self._known and not (is_wrong or old)
        if is_wrong and not self._is_insisted and fits_the_sound(self._corpus, name, old):
            fail(f"{wrong}, so its transcript was kept; name it with --recording to insist")
            return False
        if is_wrong:
            log.warning("%s", wrong)
        return True

    def _old_words(self, name: str) -> list[Word]:
        stored = transcripts.read_transcripts(self._connection, [name])
        return sorted(w for t in stored if t.source == transcripts.IMPORTED for w in t.words)


def _own_verdicts(
    path: Path, verdicts: list[Judgment], known: Collection[str], database: Path
) -> list[Judgment]:
    """The marks on an archive's hits have full ids, and each of its databases takes its own."""
    matching, strangers = [], set()
    # A table's cells lose the spaces at their ends, which a file's name may have.
    exact = {name.strip(): name for name in known} | {name: name for name in known}
    for row in verdicts:
        named = list(splits(row.recording_id))
        ids = [row.recording_id, *(key for name, key in named if is_named(database, name))]
        if key := next((exact[key] for key in ids if key in exact), None):
            matching.append(row._replace(recording_id=key))
        elif len(ids) > 1 or not named:
            strangers.add(row.recording_id)
    if strangers or (verdicts and not matching):
        names = sorted(strangers or {row.recording_id for row in verdicts})
        raise StddbError(f"{path}: it judges {a_few(names)}, which this database lacks")
    return matching


def _files(
    paths: Iterable[Path], matching: RecordingMatcher, fail: Callable[[str], None]
) -> Iterator[Path]:
    for path in filterfalse(is_ours, paths):
        try:
            yield from transcripts_in(path, matching.is_known)
        except StddbError as error:
            fail(str(error))


def _write(
    connection: Connection, settings: Settings, written: list[Transcript], *, respell: bool
) -> None:
    if respell:
        transcripts.write_words(connection, open_words(connection, written))
        write_lexicon(connection, settings.lexicon)
        shard_writer.respell_words(connection, settings)
    else:
        shard_writer.write_transcripts(connection, settings, written)
