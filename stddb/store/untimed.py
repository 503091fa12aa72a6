"""Where an imported transcript has words that were not found in the sound."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from stddb.formats.annotations import grouped
from stddb.phonetics.timed_words import Hypothesis
from stddb.store.connection import Connection, insert_rows, only
from stddb.store.older_formats import table_sql

_TABLE = "stddb_index.untimed"


class UntimedRun(NamedTuple):
    channel: int
    time_s: float
    words: int


def write_untimed(connection: Connection, imported: Mapping[str, list[Hypothesis]]) -> None:
    connection.execute(f"DELETE FROM {_TABLE} WHERE {only(imported)}")
    rows = [
        (name, part.channel, *run)
        for name, parts in imported.items()
        for part in parts
        for run in part.untimed
    ]
    insert_rows(connection, _TABLE, ("recording_id", *UntimedRun._fields), rows)


def read_untimed(connection: Connection, among: Collection[str]) -> dict[str, list[UntimedRun]]:
    table = table_sql(connection, "untimed")
    query = f"SELECT recording_id, channel, time_s, words FROM {table} WHERE {only(among)}"
    return grouped((row[0], UntimedRun(*row[1:])) for row in connection.execute(query).fetchall())
