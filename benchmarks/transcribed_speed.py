"""A hundred hours and a thousand, with and without their text: typed terms, and topics.

The thousand are ten links to the one file, so they share the memory that their cache is mapped in.
"""

import os
import shutil
from pathlib import Path

import stddb
from benchmarks.common import SpeechSet, speech_sets, timed
from benchmarks.large_corpus import SETS, large_corpus
from benchmarks.scale_searching import Queries, timed_searches
from stddb.ingest import compaction, word_index
from stddb.runtime.grouping import grouped
from stddb.store.settings import changing_index, read_settings
from stddb.store.transcripts import read_transcripts

_FILES = 10


def with_text(plain: Path, sets: list[SpeechSet]) -> Path:
    """Give each copy of a recording the transcript of its original."""
    path = plain.with_stem(f"{plain.stem}-transcribed")
    if path.exists():
        return path
    with stddb.connect(draft := shutil.copy(plain, path.with_suffix(".part"))) as db:
        target = db._engine.connection
        names = db.sql("SELECT recording_id FROM recordings").fetchall()
        copies = grouped((name.partition("/")[2], name) for (name,) in names)
        for speech in sets:
            with speech.indexed("transcribed", words="auto") as original:
                written = read_transcripts(original._engine.connection)
            renamed = [
                own._replace(recording_id=name)
                for own in written
                for name in copies.get(f"{speech.folder.name}/{own.recording_id}", ())
            ]
            with changing_index(target):
                word_index.write_transcripts(target, read_settings(target), renamed)
        compaction.compact(target, read_settings(target))
    return Path(draft).replace(path)


def tenfold(path: Path) -> Path:
    folder = path.with_suffix("")
    if not folder.exists():
        folder.mkdir()
        for n in range(_FILES):
            os.link(path, folder / f"{n}.stddb")
            (folder / f"{n}.stddb.cache").symlink_to(f"{path}.cache")
    return folder


def main() -> None:
    oral_history, *sets = speech_sets(__doc__, "oral-history-dev", *SETS)
    english = [speech for speech in sets if speech.folder.name.startswith("english")]
    plain = large_corpus(english, 100)
    terms = Queries.of(sets[0]).terms
    for title, path in (("no text", plain), ("transcribed", written := with_text(plain, english))):
        for hours in (100, 100 * _FILES):
            with stddb.connect(path if hours == 100 else tenfold(path), read_only=True) as db:
                db.search(terms)  # fills the cache
                timed_searches(db, f"{hours} hours, {title}", "search(?)", terms)
    topics = [row["topic"] for row in oral_history.table("topics.tsv")]
    with stddb.connect(written, read_only=True) as db:
        print(f"  the first topic takes {timed(db.search_topic, topics[0])[1]:.0f} s")
        timed_searches(db, "100 hours, a description", "search_topic(?)", topics)
        short = [" ".join(topic.lower().split()[-3:]) for topic in topics]
        timed_searches(db, "100 hours, three words", "search_topic(?)", short)


if __name__ == "__main__":
    main()
