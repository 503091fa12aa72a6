"""Import timed word transcripts and lattices."""

from collections import defaultdict
from pathlib import Path

from stddb.audio.files import NameMatcher, as_text
from stddb.errors import StddbError
from stddb.formats.recognised import LatticeOptions, read_recognised
from stddb.ingest import configuring, sharding
from stddb.ingest.report import Report
from stddb.progress import a_few, counted, log
from stddb.recognizers.words import Utterance
from stddb.store import recordings, transcripts
from stddb.store.connection import Connection
from stddb.store.recordings import Recording
from stddb.store.settings import changing_index, read_settings, write_lexicon

Said = dict[str, list[Utterance]]  # by recording


def import_files(
    connection: Connection,
    paths: list[Path],
    options: LatticeOptions,
    *,
    recording: str | None,
    lexicon: Path | None,
) -> Report:
    """A recording's new words replace those of an earlier import. A faulty file adds nothing."""
    settings = configuring.with_lexicon(read_settings(connection), lexicon)
    known, report = recordings.read_recordings(connection), Report()
    words: dict[str, list[Utterance]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        try:
            found = read_recognised(path, options)
            for name, said in _matched(path, _renamed(path, found, recording), known).items():
                words[name] += said
        except StddbError as error:
            report._fail(str(error))
    if new := [name for name in words if name not in known]:
        count = counted(len(new), "recording")
        log.warning("no audio for %s, whose words alone can be searched: %s", count, a_few(new))
    if again := sorted(transcripts.recordings_with_imports(connection).intersection(words)):
        log.info("replacing the words that were imported before for %s", a_few(again))
    written = [
        transcript
        for name, said in words.items()
        for transcript in transcripts.by_channel(name, transcripts.IMPORTED, said)
    ]
    with changing_index(connection):
        recordings.delete_recordings(connection, [])
        recordings.write_recordings(connection, list(map(Recording, new)))
        transcripts.write_words(connection, written)
        if lexicon:
            write_lexicon(connection, settings.lexicon)
            sharding.respell_words(connection, settings)
        else:
            sharding.write_pieces(connection, settings, sharding.word_pieces(settings, written))
    sharding.compact(connection, settings)
    report.indexed = list(words)
    return report


def _renamed(path: Path, found: Said, recording: str | None) -> Said:
    if recording is not None and len(found) > 1:
        raise StddbError(f"{path}: --recording names one recording, but it has {a_few(found)}")
    return {recording or name: said for name, said in found.items()}


def _matched(path: Path, found: Said, known: dict[str, Recording]) -> Said:
    matcher = NameMatcher({name: recording.path for name, recording in known.items()})
    matched: Said = defaultdict(list)
    for written_name, said in found.items():
        name, *others = names = matcher.candidates(written_name) or [as_text(written_name)]
        if others:
            raise StddbError(f"{path}: {written_name!r} could be any of {a_few(names)}; use its id")
        # One side of a call, split off into its own file, keeps its letter in the transcript.
        if name in known and known[name].channels == 1 and len({u.channel for u in said}) == 1:
            said = [Utterance(1, [w._replace(channel=1) for w in u.words], u.lattice) for u in said]
        matched[name] += said
    return matched
