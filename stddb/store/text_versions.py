"""Tell when the text that people read has changed, so that what was made from it can go."""

from collections.abc import Collection
from typing import NamedTuple

from stddb.store.connection import Connection, only, scalar
from stddb.store.older_formats import table_sql

_GROUPS = 64  # few enough to be read quickly, and enough that a correction spoils little


class TextGroup(NamedTuple):
    recording_ids: list[str]
    version: str


def text_groups(connection: Connection, among: Collection[str] | None = None) -> list[TextGroup]:
    """Return the recordings that have any words, in groups that their ids decide."""
    query = f"""
        WITH parts AS (
            SELECT recording_id, hash(channel, start_s, end_s, word, source) AS part,
                true AS is_text
            FROM words
            UNION ALL
            SELECT recording_id, hash(edit_id, start_s, end_s, parts), true
            FROM {table_sql(connection, "edits")} WHERE kind = 'correction' AND undone_at IS NULL
            UNION ALL
            SELECT *, false FROM ({_beside_the_index(connection)})
        ), versions AS (
            SELECT recording_id, hash(recording_id, sum(part)) AS version FROM parts
            SEMI JOIN recordings USING (recording_id)
            WHERE {only(among)} GROUP BY recording_id HAVING bool_or(is_text)
        )
        SELECT list(recording_id ORDER BY recording_id), sum(version)::VARCHAR FROM versions
        GROUP BY hash(recording_id) % {_GROUPS} ORDER BY ALL
    """
    return list(map(TextGroup._make, connection.execute(query).fetchall()))


def unindexed_version(connection: Connection) -> int | None:
    """Return a number that changes with whatever alters sentences and leaves the index alone."""
    return scalar(connection, f"SELECT sum(part) FROM ({_beside_the_index(connection)})")


def _beside_the_index(connection: Connection) -> str:
    hashed = {"respellings": "name", "turns": "channel", "redactions": "true"}
    return " UNION ALL ".join(
        f"SELECT recording_id, hash(start_s, end_s, {column}) AS part "
        f"FROM {table_sql(connection, table)}"
        for table, column in hashed.items()
    )
