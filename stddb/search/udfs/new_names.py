"""Give way where a user has taken a name for their own before a later release took it too.

Our macros are temporary, so they would otherwise hide the user's table, view or macro.
"""

import re

from stddb.store.connection import Connection
from stddb.store.stored_views import IS_OURS

_KINDS = {  # of all that was added after format 2
    "explain_search": "MACRO TABLE",
    "find": "MACRO TABLE",
    "key_terms": "MACRO TABLE",
    "repeats": "MACRO TABLE",
    "redactions": "VIEW",
    "speaker_at": "MACRO",
    "transcript_spans": "VIEW",
    "turns": "VIEW",
}
_NAMES = "|".join(_KINDS)
_TAKING = re.compile(
    rf"""\b(?:CREATE\s[\w\s]*?\b(?:TABLE|VIEW|MACRO|FUNCTION)(?:\s+IF\s+NOT\s+EXISTS)?|RENAME\s+TO)
    \s+(?:[\w"]+\.)*"?({_NAMES})\b(?!"?\.)""",
    re.IGNORECASE | re.VERBOSE,
)
_STORED = f"""
    SELECT lower(name) FROM (
        SELECT database_name, schema_name, table_name AS name FROM duckdb_tables()
        UNION ALL SELECT database_name, schema_name, view_name FROM duckdb_views()
            WHERE NOT ({IS_OURS})
        UNION ALL SELECT database_name, schema_name, function_name FROM duckdb_functions()
    ) WHERE database_name = current_database() AND schema_name = 'main'
"""


def stored_by_user(connection: Connection) -> set[str]:
    return {name for (name,) in connection.execute(_STORED).fetchall()} & _KINDS.keys()


def taken_by(statement: str) -> set[str]:
    return {name.lower() for name in _TAKING.findall(statement)}


def give_up(connection: Connection, names: set[str]) -> None:
    for name in names:
        connection.execute(f"DROP {_KINDS[name]} IF EXISTS temp.main.{name}")
