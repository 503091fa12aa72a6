"""The words of an imported transcript that were not found in the sound, and where they belong."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from stddb.audio.clock import Interval
from stddb.phonetics.timed_words import Hypothesis
from stddb.runtime.grouping import grouped
from stddb.store.connection import Connection, insert_rows, only
from stddb.store.older_formats import table_sql
from stddb.store.redactions import read_redactions
from stddb.store.sources import IMPORTED

_TABLE = "stddb_index.untimed"
_MARGIN_S = 5  # around a closed span, in which some of its words may have been wrongly timed
_IMPORTED_WORD = f"FROM words w WHERE w.recording_id = u.recording_id AND w.source = '{IMPORTED}'"


class UntimedRun(NamedTuple):
    channel: int
    time_s: float
    words: int
    text: str | None


def write_untimed(connection: Connection, imported: Mapping[str, list[Hypothesis]]) -> None:
    """Replace those recordings' runs. Their timed words must have been written."""
    connection.execute(f"DELETE FROM {_TABLE} WHERE {only(imported)}")
    rows = [
        (name, part.channel, *run)
        for name, parts in imported.items()
        for part in parts
        for run in part.untimed
    ]
    insert_rows(connection, _TABLE, ("recording_id", *UntimedRun._fields), rows)
    closed = read_redactions(connection, None) if rows else {}
    for name in closed.keys() & imported.keys():
        for span in closed[name]:
            withhold_near(connection, only([name]), span)
    if closed:  # what comes before or after all of a tape's words may be of another tape
        connection.execute(f"""
            UPDATE {_TABLE} u SET text = NULL WHERE {only(imported)} AND NOT (
                EXISTS ({_IMPORTED_WORD} AND w.start_s >= u.time_s)
                AND EXISTS ({_IMPORTED_WORD} AND w.end_s <= u.time_s)
            )
        """)


def withhold_near(connection: Connection, among: str, span: Interval) -> None:
    """Delete the text of each run that no timed word parts from a closed span."""
    low, high = span[0] - _MARGIN_S, span[1] + _MARGIN_S
    connection.execute(f"""
        UPDATE {_TABLE} u SET text = NULL WHERE {among} AND NOT EXISTS (
            {_IMPORTED_WORD} AND (
                w.start_s BETWEEN u.time_s AND {low!r} OR w.end_s BETWEEN {high!r} AND u.time_s
            )
        )
    """)


def read_untimed(connection: Connection, among: Collection[str]) -> dict[str, list[UntimedRun]]:
    table = table_sql(connection, "untimed")
    query = f"SELECT recording_id, {', '.join(UntimedRun._fields)} FROM {table} WHERE {only(among)}"
    return grouped((row[0], UntimedRun(*row[1:])) for row in connection.execute(query).fetchall())
