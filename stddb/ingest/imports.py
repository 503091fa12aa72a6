"""Import transcripts, lattices, speakers' turns and judgments."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.formats.annotations import Said
from stddb.formats.detection import ReadingOptions, read_recognised, transcript_text
from stddb.formats.tables.judgments import Judgment, parse_judgments
from stddb.formats.transcript_files import names_of
from stddb.formats.transcripts import rttm
from stddb.ingest import compaction, configuration, editing, new_edits, word_index
from stddb.ingest.recording_matcher import RecordingMatcher
from stddb.ingest.transcript_fit import fits_the_sound
from stddb.ingest.versions import Version, best_versions, merit
from stddb.layers.corpus import Corpus
from stddb.phonetics.timed_words import Word
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, counted, log, tracked
from stddb.runtime.report import Report
from stddb.speakers.turns import RTTM, Turn
from stddb.store import edits, recordings, timed_tables, transcripts, turns
from stddb.store.connection import Connection
from stddb.store.imported_tiers import write_tiers
from stddb.store.recordings import Recording
from stddb.store.redactions import read_redactions
from stddb.store.settings import changing_index, write_lexicon
from stddb.store.sources import IMPORTED
from stddb.store.untimed import write_untimed

Hold = Callable[[Path, str], None]  # is given a transcript, and the doubt about it


class Parcel(NamedTuple):
    """What one file says of the recordings of one database."""

    path: Path
    said: Sequence[Said] = ()
    turns: Mapping[str, list[Turn]] = {}
    judgments: Sequence[Judgment] = ()  # with the database's own ids


class Importing(NamedTuple):
    options: ReadingOptions
    given_ids: Sequence[str] = ()  # whose the files are, whatever they say
    lexicon: Path | None = None
    hold: Hold | None = None  # is handed each transcript that is in doubt, which is not imported


def read_parcel(path: Path, options: ReadingOptions) -> Parcel:
    text = None if path.is_dir() else transcript_text(path, options.encoding)
    listed = rttm.parse_turns(path, text or "")
    if listed and not rttm.has_words(text or ""):
        return Parcel(path, turns=listed)
    verdicts = parse_judgments(path, text or "")
    if verdicts is None:
        return Parcel(path, read_recognised(path, options, text))
    return Parcel(path, judgments=verdicts)


def import_parcels(
    connection: Connection,
    corpus: Corpus,
    parcels: Sequence[Parcel],
    how: Importing,
    refuse: Callable[[Path, StddbError], None],
) -> Report:
    """Replace the words of earlier imports with these. A faulty file adds nothing."""
    settings = configuration.with_lexicon(connection, corpus.settings, how.lexicon)
    corpus = replace(corpus, settings=settings)
    known = recordings.read_recordings(connection)
    matching = RecordingMatcher(corpus, known, read_redactions(connection, None))
    versions: list[tuple[str, Version]] = []
    given_turns: dict[str, list[Turn]] = {}
    for path, said, listed, _ in tracked("Importing", parcels):
        placing = how.given_ids, how.options.offset_s
        try:
            if listed:
                given_turns |= matching.turns(path, listed, *placing)
            timed = grouped(matching.hypotheses(path, said, *placing))
            if how.hold and path in matching.unnamed:
                cause = f"it is named after no recording, but its words fit {a_few(timed)}"
                how.hold(path, f"{path}: {cause}")
                continue
            versions += [(name, Version(path, merit(said), parts)) for name, parts in timed.items()]
        except StddbError as error:
            refuse(path, error)
    report = Report(turns=sum(map(len, given_turns.values())))
    is_insisted = how.options.insists or bool(how.given_ids)
    doubts = _Doubts(connection, corpus, known, is_insisted=is_insisted)
    allowed = {
        name: kept
        for name, kept in best_versions(versions)
        if doubts.allow(name, kept, how.hold, report._fail)
    }
    chosen = {name: [p for own in kept for p in own.hypotheses] for name, kept in allowed.items()}
    tiers = {
        name: [tier for own in kept for tier in matching.tiers.get((own.path, name), ())]
        for name, kept in allowed.items()
    }
    written = [t for name in chosen for t in transcripts.by_channel(name, IMPORTED, chosen[name])]
    report.indexed = list(dict.fromkeys(transcript.recording_id for transcript in written))
    marks = new_edits.marks(connection, (mark for parcel in parcels for mark in parcel.judgments))
    report.judgments = len(marks)
    new = [name for name in report.indexed if name not in known]
    if new:
        count = counted(len(new), "recording")
        log.warning("no audio for %s, whose words alone can be searched: %s", count, a_few(new))
    again = sorted(transcripts.recordings_with_imports(connection).intersection(report.indexed))
    if again:
        log.info("replacing the words that were imported before for %s", a_few(again))
    with changing_index(connection):
        timed_tables.drop_orphans(connection)
        recordings.write_recordings(connection, list(map(Recording, new)))
        edits.add_step(connection, marks)
        editing.take_effect(connection, marks)
        word_index.write_transcripts(connection, settings, written)
        if how.lexicon:
            write_lexicon(connection, settings.lexicon)
            word_index.respell_words(connection, settings)
        write_untimed(connection, chosen)
        write_tiers(connection, tiers)
        turns.write_given(connection, RTTM, given_turns)
        turns.resolve_turns(connection, {*report.indexed, *given_turns})
    compaction.compact(connection, settings)
    return report


class _Doubts:
    def __init__(
        self, connection: Connection, corpus: Corpus, known: Collection[str], *, is_insisted: bool
    ) -> None:
        self._connection = connection
        self._corpus = corpus
        self._known = known
        self._is_insisted = is_insisted
        self._imported = transcripts.recordings_with_imports(connection)

    def allow(
        self, name: str, kept: list[Version], hold: Hold | None, fail: Callable[[str], None]
    ) -> bool:
        """Return whether to import it. A text that does not fit never replaces one that does."""
        path = kept[0].path
        words = [word for version in kept for part in version.hypotheses for word in part.words]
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
        return sorted(w for t in stored if t.source == IMPORTED for w in t.words)
