"""The user's verdicts on hits."""

from typing import NamedTuple

from stddb.store.connection import Connection


class Judgment(NamedTuple):
    query: str
    recording_id: str
    channel: int
    start_s: float
    end_s: float
    correct: bool


def read_judgments(connection: Connection) -> list[Judgment]:
    """In the order that they were made."""
    query = f"""
        SELECT {", ".join(Judgment._fields)} FROM judgments
        WHERE 0 <= start_s AND start_s <= end_s AND isfinite(end_s) ORDER BY rowid
    """
    return list(map(Judgment._make, connection.execute(query).fetchall()))
