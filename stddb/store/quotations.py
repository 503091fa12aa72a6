"""The passages that people keep. Their words are not stored, so they follow the transcript."""

from collections.abc import Iterable
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.store.connection import Connection, only, scalar, transaction
from stddb.store.older_formats import table_sql

TABLE = "stddb_work.quotations"
_AT = "recording_id = ? AND channel = ? AND start_s = ? AND end_s = ?"


class Quotation(NamedTuple):
    recording_id: str
    channel: int
    start_s: float
    end_s: float
    tags: list[str]
    note: str | None


def read_quotations(connection: Connection, among: Iterable[str] | None) -> list[Quotation]:
    query = f"""
        SELECT recording_id, channel, start_s, end_s,
            coalesce([tag FOR tag IN tags IF trim(tag) != ''], []), note
        FROM {table_sql(connection, "quotations")} WHERE {only(among)} ORDER BY 1, 3, 4, 2, 5, 6
    """
    return list(map(Quotation._make, connection.execute(query).fetchall()))


def write_quotation(connection: Connection, quotation: Quotation) -> None:
    """Keep it. A row of just that place is updated, and keeps any columns of the user's own."""
    place = quotation[:4]
    with transaction(connection):
        changes = f"UPDATE {TABLE} SET tags = ?, note = ? WHERE {_AT}"
        if not scalar(connection, changes, *quotation[4:], *place):
            columns = ", ".join(Quotation._fields)
            connection.execute(
                f"INSERT INTO {TABLE} ({columns}) VALUES (?, ?, ?, ?, ?, ?)", quotation
            )


def delete_quotation(connection: Connection, quotation: Quotation) -> None:
    if not scalar(connection, f"DELETE FROM {TABLE} WHERE {_AT}", *quotation[:4]):
        raise StddbError("no quotation is kept at that place")
