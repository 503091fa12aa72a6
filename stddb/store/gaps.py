"""The signs that a transcript shows where words are missing from it."""

from collections.abc import Collection, Mapping

from stddb.phonetics.timed_words import Hypothesis, Word
from stddb.runtime.progress import counted
from stddb.store.connection import Connection, has_format, insert
from stddb.store.coverage import SourcedWord
from stddb.store.recordings import only
from stddb.store.redactions import read_redactions

GAP = "gap"  # as a source
REDACTED = "[redacted]"
_UNTIMED = "stddb_index.untimed"


def write_untimed(connection: Connection, imported: Mapping[str, list[Hypothesis]]) -> None:
    connection.execute(f"DELETE FROM {_UNTIMED} WHERE {only(imported)}")
    if rows := [
        (name, part.channel, *gap)
        for name, parts in imported.items()
        for part in parts
        for gap in part.untimed
    ]:
        names = "recording_id", "channel", "time_s", "words"
        insert(connection, _UNTIMED, dict(zip(names, zip(*rows, strict=True), strict=True)))


def read_gaps(connection: Connection, among: Collection[str]) -> dict[str, list[SourcedWord]]:
    """A redaction is given in channel 1, though it is of all."""
    signs = {
        name: [Word(1, *span, REDACTED) for span in spans]
        for name, spans in read_redactions(connection, among).items()
    }
    query = f"SELECT recording_id, channel, time_s, words FROM {_UNTIMED} WHERE {only(among)}"
    rows = connection.execute(query).fetchall() if has_format(connection, 3) else []
    for name, channel, time_s, count in rows:
        sign = f"[{counted(count, 'word')} not timed]"
        signs.setdefault(name, []).append(Word(channel, time_s, time_s, sign))
    return {name: [SourcedWord(sign, GAP) for sign in found] for name, found in signs.items()}


def with_gaps(words: list[SourcedWord], gaps: list[SourcedWord]) -> list[SourcedWord]:
    return sorted([*gaps, *words], key=lambda sourced: sourced.word.start_s) if gaps else words
