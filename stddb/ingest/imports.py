"""Import transcripts, lattices, speakers' turns and judgments."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.formats.detection import ReadingOptions, read_recognised, transcript_text, transcripts_in
from stddb.formats.tables.judgments import Judgment, parse_judgments
from stddb.formats.transcripts import rttm
from stddb.ingest import compaction, configuration, shard_writer
from stddb.ingest.recording_matcher import RecordingMatcher
from stddb.ingest.report import Report
from stddb.ingest.versions import Version, best_versions, merit
from stddb.layers.settings import Settings
from stddb.progress import a_few, counted, log
from stddb.recognizers.turns import RTTM, Turn
from stddb.store import recordings, transcripts, turns
from stddb.store.connection import Connection
from stddb.store.corrections import drop_corrections
from stddb.store.file import is_ours
from stddb.store.judgments import write_judgments
from stddb.store.member_names import is_named, splits
from stddb.store.own_columns import keeping_own_values
from stddb.store.reader import Reader
from stddb.store.recordings import Recording
from stddb.store.settings import changing_index, write_lexicon
from stddb.store.transcripts import Transcript


def import_files(
    connection: Connection,
    reader: Reader,
    paths: list[Path],
    options: ReadingOptions,
    given_ids: Sequence[str],
    lexicon: Path | None,
) -> Report:
    """A recording's new words replace those of an earlier import. A faulty file adds nothing."""
    corpus, database = reader.corpus(), reader.file.name
    settings = configuration.with_lexicon(corpus.settings, lexicon)
    known, report = recordings.read_recordings(connection), Report()
    matching = RecordingMatcher(replace(corpus, settings=settings), known)
    versions: list[tuple[str, Version]] = []
    judgments: list[Judgment] = []
    given_turns: dict[str, list[Turn]] = {}
    for path in dict.fromkeys(_files(paths, matching, report._fail)):
        try:
            text = None if path.is_dir() else transcript_text(path, options.encoding)
            listed = rttm.parse_turns(path, text or "")
            if listed and not rttm.has_words(text or ""):
                given_turns |= matching.turns(path, listed, given_ids, options.offset_s)
            elif (verdicts := parse_judgments(path, text or "")) is None:
                found = read_recognised(path, options, text)
                said = grouped(matching.hypotheses(path, found, given_ids, options.offset_s))
                versions += [(name, Version(path, merit(found), own)) for name, own in said.items()]
            else:
                judgments += _own_verdicts(path, verdicts, known, database)
        except StddbError as error:
            report._fail(str(error))
    written = [
        transcript
        for name, own in best_versions(versions)
        for transcript in transcripts.by_channel(name, transcripts.IMPORTED, own)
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
        turns.write_given(connection, RTTM, given_turns)
        turns.resolve_turns(connection, {*report.indexed, *given_turns})
    report.turns = sum(map(len, given_turns.values()))
    compaction.compact(connection, settings)
    return report


def _own_verdicts(
    path: Path, verdicts: list[Judgment], known: Collection[str], database: Path
) -> list[Judgment]:
    """The marks on an archive's hits have full ids, and each of its databases takes its own."""
    own, strangers = [], set()
    for row in verdicts:
        named = list(splits(row.recording_id))
        ids = [row.recording_id, *(key for name, key in named if is_named(database, name))]
        if key := next((key for key in ids if key in known), None):
            own.append(row._replace(recording_id=key))
        elif len(ids) > 1 or not named:
            strangers.add(row.recording_id)
    if strangers or (verdicts and not own):
        names = sorted(strangers or {row.recording_id for row in verdicts})
        raise StddbError(f"{path}: it judges {a_few(names)}, which this database lacks")
    return own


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
    transcripts.write_words(connection, written)
    if respell:
        write_lexicon(connection, settings.lexicon)
        shard_writer.respell_words(connection, settings)
    else:
        shard_writer.write_pieces(connection, settings, shard_writer.word_pieces(settings, written))
