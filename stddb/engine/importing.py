"""Import transcripts, lattices, turns and marks, each into the database that has its recording."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import filterfalse
from pathlib import Path

from stddb.audio.files import NameMatcher
from stddb.engine.base import Engine
from stddb.engine.watching import with_watched_terms
from stddb.errors import StddbError
from stddb.formats.detection import ReadingOptions, read_recognised
from stddb.formats.tables.judgments import Judgment
from stddb.formats.transcript_files import DOUBTFUL_EXTENSIONS, transcripts_in
from stddb.ingest.imports import Hold, Importing, Parcel, import_parcels, read_parcel
from stddb.ingest.recording_matcher import RecordingMatcher, tapes_of
from stddb.phonetics.timed_words import Word
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, log
from stddb.runtime.report import Report
from stddb.store.file import is_ours
from stddb.store.member_names import full_id, is_named, splits
from stddb.store.recordings import read_recordings


def import_files(
    engine: Engine,
    paths: list[Path],
    options: ReadingOptions,
    given_ids: Sequence[str] = (),
    lexicon: Path | None = None,
    hold: Hold | None = None,
) -> Report:
    """Import files and folders. With ``hold``, a transcript in doubt is handed to that instead."""
    engine.check_writable()
    report = Report()
    homes = Homes(engine)
    home, own_ids = homes.of_given(given_ids)

    def refuse(path: Path, error: StddbError) -> None:
        is_doubtful = path.suffix.lower() in DOUBTFUL_EXTENSIONS and path not in paths
        (partial(log.warning, "%s") if is_doubtful else report._fail)(str(error))

    parcels: dict[str, list[Parcel]] = {name: [] for name in homes.paths if lexicon}
    for path in dict.fromkeys(homes.files_in(paths, report)):
        try:
            for database, parcel in list(homes.shared_out(read_parcel(path, options), home)):
                parcels.setdefault(database, []).append(parcel)
        except StddbError as error:
            refuse(path, error)
    how = Importing(options, own_ids, lexicon, hold)
    for database, own in parcels.items():
        with engine.writing(database) as (connection, reader):
            report._add(import_parcels(connection, reader.corpus(), own, how, refuse))
    return with_watched_terms(engine, report)


def reference_words(engine: Engine, path: Path, options: ReadingOptions) -> dict[str, list[Word]]:
    """Return the timed words of a file or a folder, by their recordings' ids. Nothing is stored."""
    homes = Homes(engine)
    home, _ = homes.of_given(())
    words: dict[str, list[Word]] = {}
    for file in transcripts_in(path, homes.knows):
        found = read_recognised(file, options)
        known = [said for said in found if any(map(homes.knows, (*said.media, said.name)))]
        for database, parcel in homes.shared_out(
            Parcel(file, known if home is None else found), home
        ):
            with engine.reading(database) as reader:
                with reader.borrow() as connection:
                    matching = RecordingMatcher(reader.corpus(), read_recordings(connection), {})
                for name, part in matching.hypotheses(file, parcel.said):
                    words.setdefault(full_id(database or None, name), []).extend(part.words)
    return {name: own for name, own in words.items() if own}


class Homes:
    """Finds the database of each recording that a file names."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.paths = {
            chosen.database: {name: own.path for name, own in read_recordings(connection).items()}
            for connection, chosen in engine.each_connection()
        }
        self._matchers = {database: NameMatcher(own) for database, own in self.paths.items()}
        self._only = "" if "" in self.paths else None  # a file takes all, even new recordings

    def knows(self, name: str) -> bool:
        return bool(self._holders(name))

    def files_in(self, paths: Sequence[Path], report: Report) -> Iterator[Path]:
        for path in filterfalse(is_ours, paths):
            try:
                yield from transcripts_in(path, self.knows)
            except StddbError as error:
                report._fail(str(error))

    def of_given(self, given_ids: Sequence[str]) -> tuple[str | None, Sequence[str]]:
        """Return the one database of the recordings that a user named, and their ids there."""
        if self._only is not None or not given_ids:
            return self._only, given_ids
        databases, own_ids = zip(*map(self._engine.locate, given_ids), strict=True)
        if len(set(databases)) > 1:
            raise StddbError(f"the tapes of one transcript must be in one file: {a_few(given_ids)}")
        return databases[0], own_ids

    def shared_out(self, parcel: Parcel, home: str | None) -> Iterator[tuple[str, Parcel]]:
        """Yield the part of a file that is for each database. All is for ``home``, if given."""
        path = parcel.path
        for database, marks in grouped(self._own_marks(path, parcel.judgments)).items():
            yield database, Parcel(path, judgments=marks)
        found = [(self._home(path, home, *said.media, said.name), said) for said in parcel.said]
        for database, said in grouped(found).items():
            yield database, Parcel(path, said)
        alone = [path.stem] * (len(parcel.turns) == 1)
        named = [(self._home(path, home, name, *alone), name) for name in parcel.turns]
        for database, names in grouped(named).items():
            yield database, Parcel(path, turns={name: parcel.turns[name] for name in names})

    def _home(self, path: Path, home: str | None, *names: str) -> str:
        if home is not None:
            return home
        holders = list(filter(None, map(self._holders, names)))
        if not holders:
            cause = f"no recording is called {names[-1]!r}; give --recording, or name one database"
            raise StddbError(f"{path}: {cause}")
        best = min(holders, key=len)
        if len(best) > 1:
            choices = a_few(full_id(database, name) for database, name in best.items())
            raise StddbError(f"{path}: it could be of any of {choices}; give one as --recording")
        return min(best)

    def _holders(self, name: str) -> dict[str, str]:
        """Return each database that has a recording which the name may mean, with its id."""
        found = (
            (database, matcher.candidates(name) or tapes_of(name, self.paths[database]))
            for database, matcher in self._matchers.items()
        )
        return {database: ids[0] for database, ids in found if ids}

    def _own_marks(self, path: Path, marks: Sequence[Judgment]) -> list[tuple[str, Judgment]]:
        """Return each with its database. A file takes its own of the marks on an archive's hits."""
        exact = {database: _exact_ids(own) for database, own in self.paths.items()}
        matching = []
        strangers = set()
        for mark in marks:
            named = list(splits(mark.recording_id))
            places = [(database, mark.recording_id) for database in exact]
            places += [(self._database_called(name), own_id) for name, own_id in named]
            found = [(name, exact[name][own]) for name, own in places if own in exact.get(name, ())]
            if len({database for database, _ in found}) > 1:
                choices = a_few(full_id(*place) for place in found)
                raise StddbError(f"{path}: a mark could be of any of {choices}; write one of those")
            if found:
                matching.append((found[0][0], mark._replace(recording_id=found[0][1])))
            elif self._only is None or not named or any(name == "" for name, _ in places[1:]):
                strangers.add(mark.recording_id)
        if strangers or (marks and not matching):
            names = sorted(strangers or {mark.recording_id for mark in marks})
            raise StddbError(f"{path}: it judges {a_few(names)}, which this database lacks")
        return matching

    def _database_called(self, name: str) -> str:
        return "" if self._only is not None and is_named(self._engine.name, name) else name


def _exact_ids(known: Mapping[str, object]) -> dict[str, str]:
    """Return the ids by how a table may give them: its cells lose the spaces at their ends."""
    return {name.strip(): name for name in known} | {name: name for name in known}
