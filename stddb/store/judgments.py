"""The user's verdicts on hits."""

from collections.abc import Iterable

import pyarrow as pa

from stddb.formats.tables.judgments import Judgment, query_key
from stddb.store.connection import Connection, given


def read_judgments(connection: Connection) -> list[Judgment]:
    """In the order that they were made."""
    query = f"""
        SELECT {", ".join(Judgment._fields)} FROM judgments
        WHERE 0 <= start_s AND start_s <= end_s AND isfinite(end_s) ORDER BY rowid
    """
    return list(map(Judgment._make, connection.execute(query).fetchall()))


def write_judgments(connection: Connection, judgments: Iterable[Judgment]) -> None:
    """An earlier one of the same query and place is corrected, and keeps any columns of its own."""
    if latest := {row[:-1]: row._asdict() for row in judgments}:
        same = " AND ".join(f"j.{name} = g.{name}" for name in Judgment._fields[:-1])
        with given(connection, pa.Table.from_pylist(list(latest.values()))):
            connection.execute(f"""
                UPDATE judgments j SET correct = g.correct FROM stddb_given g WHERE {same};
                INSERT INTO judgments BY NAME FROM stddb_given g
                WHERE NOT EXISTS (FROM judgments j WHERE {same})
            """)


def set_mark(connection: Connection, mark: Judgment) -> None:
    """Give its verdict to all the marks of that query and place. None takes them back."""
    same = " AND ".join(f"{name} = ?" for name in Judgment._fields[:-1])
    key, earlier = query_key(mark.query), read_judgments(connection)
    alike = [old for old in earlier if old.is_at(*mark[1:5]) and query_key(old.query) == key]
    if mark.correct is None:
        for old in alike:
            connection.execute(f"DELETE FROM judgments WHERE {same}", old[:-1])
    else:
        write_judgments(connection, [old._replace(correct=mark.correct) for old in [*alike, mark]])
