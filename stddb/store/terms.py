"""The watch list."""

from stddb.store.connection import Connection


def read_terms(connection: Connection) -> list[str]:
    rows = connection.execute("SELECT DISTINCT term FROM terms ORDER BY term").fetchall()
    return [term for (term,) in rows]


def watch(connection: Connection, term: str) -> None:
    connection.execute("INSERT OR IGNORE INTO terms (term) VALUES (?)", [term])


def unwatch(connection: Connection, term: str) -> None:
    connection.execute("DELETE FROM terms WHERE term = ?", [term])
