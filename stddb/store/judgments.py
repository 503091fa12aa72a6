"""The marks that stand. People may write this table in SQL, so it is their home, and not a view."""

from collections.abc import Iterable

import pyarrow as pa

from stddb.formats.tables.judgments import Judgment
from stddb.store.connection import Connection, given

_SAME = " AND ".join(f"j.{name} = g.{name}" for name in Judgment._fields[:-1])


def read_judgments(connection: Connection) -> list[Judgment]:
    """Return them in the order in which they were made."""
    query = f"""
        SELECT {", ".join(Judgment._fields)} FROM judgments
        WHERE 0 <= start_s AND start_s <= end_s AND isfinite(end_s) ORDER BY rowid
    """
    return list(map(Judgment._make, connection.execute(query).fetchall()))


def write_judgments(connection: Connection, judgments: Iterable[Judgment]) -> None:
    """Add marks. A row of just the same query and place is updated, and keeps its own columns."""
    if latest := {row[:-1]: row._asdict() for row in judgments}:
        with given(connection, pa.Table.from_pylist(list(latest.values()))):
            connection.execute(f"""
                UPDATE judgments j SET correct = g.correct FROM stddb_given g WHERE {_SAME};
                INSERT INTO judgments BY NAME FROM stddb_given g
                WHERE NOT EXISTS (FROM judgments j WHERE {_SAME})
            """)


def delete_judgments(connection: Connection, judgments: Iterable[Judgment]) -> None:
    if rows := [row._asdict() for row in judgments]:
        with given(connection, pa.Table.from_pylist(rows)):
            connection.execute(f"DELETE FROM judgments j USING stddb_given g WHERE {_SAME}")


def rename_query(connection: Connection, old: str, new: str) -> None:
    connection.execute("UPDATE judgments SET query = ? WHERE query = ?", [new, old])
