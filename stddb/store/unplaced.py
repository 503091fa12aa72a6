"""People's work that has no place in a recording's present sound. It returns with its file."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stddb.store import edits, imported_tiers, quotations
from stddb.store.connection import Connection, literal, only, quoted, scalar
from stddb.store.older_formats import table_sql
from stddb.store.public_views import EDIT_TEXT
from stddb.store.redactions import Redaction
from stddb.store.sources import MACHINE

TABLE = "stddb_index.unplaced"
_REDACTION = "redaction"
IS_REDACTION = f"kind = '{_REDACTION}'"  # such a row has only its time of making as stored_row


class _Home(NamedTuple):
    """SQL about the rows of a table that people's work is in."""

    kind: str
    text: str
    is_work: str = "true"


_HOMES = {
    "words": _Home(
        "'transcript'",
        "word",
        f"source NOT IN (SELECT source FROM stddb_index.sources WHERE kind = '{MACHINE}')",
    ),
    "judgments": _Home("'mark'", "query || if(correct, ': right', ': wrong')"),
    quotations.TABLE: _Home("'quotation'", "concat_ws(': ', array_to_string(tags, ', '), note)"),
    imported_tiers.TABLE: _Home("'annotation'", "tier || ': ' || text"),
    edits.TABLE: _Home(
        "kind",
        f"concat_ws(': ', subject, {EDIT_TEXT})",
        "undone_at IS NULL AND kind IN ('correction', 'speaker_name', 'assignment')",
    ),
}


def set_aside(connection: Connection, table: str, condition: str, sha256: str) -> None:
    """Copy here those of a table's chosen rows that are a person's work."""
    if home := _HOMES.get(table):
        connection.execute(f"""
            INSERT INTO {TABLE}
            SELECT recording_id, {literal(sha256)}, {home.kind}, channel, start_s, end_s,
                {home.text}, {literal(table)}, to_json(stddb_row)
            FROM {table} stddb_row WHERE {condition} AND {home.is_work}
        """)


def restore(connection: Connection, recording_id: str) -> bool:
    """Put back the work that belongs to the recording's present file, unless it is closed.

    Return whether there was any.
    """
    chosen = f"""{only([recording_id])} AND NOT {IS_REDACTION}
        AND sha256 IN (SELECT sha256 FROM stddb_index.files WHERE {only([recording_id])})
        AND NOT EXISTS (
            FROM stddb_index.redactions r WHERE r.recording_id = u.recording_id
                AND r.end_s > u.start_s AND r.start_s < u.end_s
        )"""
    if not scalar(connection, f"SELECT count(*) FROM {TABLE} u WHERE {chosen}"):
        return False
    for table in _HOMES:
        described = connection.execute(f"DESCRIBE {table}").fetchall()
        row = ", ".join(f"{quoted(name)} {kind}" for name, kind, *_ in described)
        connection.execute(f"""
            INSERT INTO {table}
            SELECT unnest(json_transform(stored_row, to_json({literal(f"STRUCT({row})")})))
            FROM {TABLE} u WHERE home = {literal(table)} AND {chosen} ORDER BY u.rowid
        """)
    connection.execute(f"DELETE FROM {TABLE} u WHERE {chosen}")
    return True


def read_redactions(connection: Connection) -> list[Redaction]:
    """Return the redactions whose sound was not all found in a later version of their file."""
    query = f"""
        SELECT recording_id, start_s, end_s, text, stored_row::TIMESTAMP, sha256
        FROM {table_sql(connection, "unplaced")} WHERE {IS_REDACTION}
    """
    return list(map(Redaction._make, connection.execute(query).fetchall()))


def write_redactions(
    connection: Connection, recording_id: str, redactions: Sequence[Redaction]
) -> None:
    """Replace all those of a recording."""
    connection.execute(f"DELETE FROM {TABLE} WHERE {only([recording_id])} AND {IS_REDACTION}")
    for _, start_s, end_s, reason, created_at, sha256 in redactions:
        row = recording_id, sha256 or "", _REDACTION, start_s, end_s, reason, str(created_at)
        connection.execute(f"INSERT INTO {TABLE} VALUES (?, ?, ?, NULL, ?, ?, ?, '', ?)", row)


def counts(connection: Connection) -> Counter[str]:
    """Return how many words and edits each recording has here."""
    query = f"SELECT recording_id, count(*) FROM {table_sql(connection, 'unplaced')}"
    rows = connection.execute(f"{query} WHERE NOT {IS_REDACTION} GROUP BY 1").fetchall()
    return Counter(dict(rows))


def discard(connection: Connection, recording_id: str) -> None:
    connection.execute(f"DELETE FROM {TABLE} WHERE {only([recording_id])} AND NOT {IS_REDACTION}")
