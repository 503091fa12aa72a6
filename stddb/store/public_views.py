"""The public views of the private tables.

stddb's own connections find them last on the search path, so a user's table of the same name comes
first. Other DuckDB clients find copies in the schema ``stddb_public``.
"""

import re
from typing import NamedTuple

from stddb.store.connection import Connection, literal
from stddb.store.older_formats import table_sql

SCHEMA = "stddb_public"
_ALSO_ON_THE_PATH = "turns", "redactions", "quotations"
LONGEST_GAP_S = 2.0  # between two words of one span of a transcript
EDIT_TEXT = """CASE kind WHEN 'correction'
    THEN coalesce(array_to_string([part.text FOR part IN parts], ' '), '') ELSE value END"""
_BY_FILE = "PARTITION BY recording_id, sha256, kind, channel ORDER BY start_s, item"
_IN_ORDER = "PARTITION BY recording_id, channel, source ORDER BY start_s, end_s"


class View(NamedTuple):
    comment: str
    query: str  # in which {name} is a private table


VIEWS = {
    "turns": View(
        "Who speaks when. See stddb speakers.",
        "SELECT recording_id, channel, start_s, end_s, speaker, source FROM {turns}",
    ),
    "redactions": View(
        "The spans that are closed, in every channel. See stddb redact.",
        "SELECT recording_id, start_s, end_s, reason, created_at FROM {redactions}",
    ),
    "sources": View(
        "Who wrote words, a person or a machine. The highest rank is read.",
        "SELECT source, kind, rank, title FROM {sources} ORDER BY rank",
    ),
    "corrections": View(
        "The words that people typed and have not typed over, in order. See stddb correct.",
        f"""SELECT recording_id, channel, start_s, end_s, {EDIT_TEXT} AS text,
            made_at AS created_at
        FROM {{edits}} own WHERE kind = 'correction' AND undone_at IS NULL AND NOT EXISTS (
            FROM {{edits}} later WHERE later.kind = 'correction' AND later.undone_at IS NULL
                AND (later.recording_id, later.channel) = (own.recording_id, own.channel)
                AND later.edit_id > own.edit_id
                AND later.start_s <= own.start_s AND own.end_s <= later.end_s
        ) ORDER BY edit_id""",
    ),
    "respellings": View(
        "Where a listed name is read in place of what a recogniser wrote. See stddb respell.",
        """SELECT recording_id, channel, start_s, end_s, written, name, score FROM {respellings}
        ORDER BY ALL""",
    ),
    "quotations": View(
        "The passages that people keep. Write to stddb_work.quotations.",
        "SELECT recording_id, channel, start_s, end_s, tags, note FROM {quotations}",
    ),
    "edits": View(
        "All that people did, in order. See stddb undo.",
        f"""SELECT step, kind, recording_id, channel, start_s, end_s, subject,
            {EDIT_TEXT} AS value,
            made_at AS created_at, undone_at IS NOT NULL AS is_undone
        FROM {{edits}} ORDER BY edit_id""",
    ),
    "unplaced": View(
        "People's work that has no place in its recording's present sound, with its old times.",
        f"""SELECT recording_id, kind, channel, min(start_s) AS start_s, max(end_s) AS end_s,
            string_agg(text, ' ' ORDER BY start_s, item) AS text
        FROM (
            SELECT *, count(*) FILTER (opens) OVER ({_BY_FILE} ROWS UNBOUNDED PRECEDING) AS line
            FROM (
                SELECT *, home != 'words' OR start_s > lag(end_s) OVER ({_BY_FILE}) + 1 AS opens
                FROM (SELECT *, row_number() OVER () AS item FROM {{unplaced}})
            )
        )
        GROUP BY recording_id, sha256, kind, channel, line ORDER BY recording_id, start_s""",
    ),
    "transcript_spans": View(
        "Where each transcript reaches.",
        f"""SELECT recording_id, channel, min(start_s) AS start_s, max(end_s) AS end_s, source
        FROM (
            SELECT *, count(*) FILTER (start_s > reached_s + {LONGEST_GAP_S})
                OVER ({_IN_ORDER}) AS span
            FROM (
                SELECT recording_id, channel, source, start_s, end_s, max(end_s)
                    OVER ({_IN_ORDER} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reached_s
                FROM main.words
            )
        )
        GROUP BY recording_id, channel, source, span
        UNION ALL
        SELECT recording_id, channel, start_s, end_s, kind FROM {{edits}}
        WHERE kind = 'correction' AND undone_at IS NULL
            AND (len(parts) = 0 OR list_bool_or([part.source IS NULL FOR part IN parts]))""",
    ),
}


def view_sql(connection: Connection, name: str) -> str:
    """Return a view's query, for a file of any format."""
    return re.sub(r"{(\w+)}", lambda table: table_sql(connection, table[1]), VIEWS[name].query)


def create_views(connection: Connection, schema: str, database: str = "") -> None:
    """Make the views in a schema. If that is in another catalog, name the tables' database."""
    shown = connection.execute("SHOW TABLES").fetchall()
    for name, view in VIEWS.items():
        query = view_sql(connection, name)
        if database and name in _ALSO_ON_THE_PATH and (name,) in shown:
            continue
        if database:
            query = re.sub(
                r"\b(stddb_index|stddb_work|main)\.", lambda own: f"{database}.{own[0]}", query
            )
        connection.execute(f"""
            CREATE OR REPLACE VIEW {schema}.{name} AS {query};
            COMMENT ON VIEW {schema}.{name} IS {literal(view.comment)}
        """)
