"""The spans whose words a person has typed, each with what it replaced so that it can be undone."""

import json
from collections.abc import Collection
from typing import NamedTuple

from stddb.phonetics.timed_words import Word
from stddb.store.connection import Connection, has_format, scalar
from stddb.store.recordings import only

_TABLE = "stddb_index.corrections"


class Correction(NamedTuple):
    channel: int
    start_s: float
    end_s: float
    source: str  # of the transcript that the new words went into
    replaced: dict[str, list[Word]]  # by their source

    def holds(self, word: Word) -> bool:
        middle_s = (word.start_s + word.end_s) / 2
        return word.channel == self.channel and self.start_s <= middle_s <= self.end_s


def read_corrections(connection: Connection, recording_id: str) -> list[Correction]:
    """Return them from the first to the latest."""
    if not has_format(connection, 3):
        return []
    query = f"SELECT {', '.join(Correction._fields)} FROM {_TABLE} WHERE {only([recording_id])}"
    return [
        Correction._make([*span, {s: list(map(Word._make, w)) for s, w in json.loads(old).items()}])
        for *span, old in connection.execute(f"{query} ORDER BY number").fetchall()
    ]


def add_correction(connection: Connection, recording_id: str, correction: Correction) -> None:
    number = _latest(connection, recording_id) + 1
    row = [recording_id, number, *correction[:-1], json.dumps(correction.replaced)]
    connection.execute(f"INSERT INTO {_TABLE} VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def drop_latest_correction(connection: Connection, recording_id: str) -> None:
    latest = _latest(connection, recording_id)
    connection.execute(f"DELETE FROM {_TABLE} WHERE {only([recording_id])} AND number = {latest}")


def drop_corrections(connection: Connection, among: Collection[str], source: str) -> int:
    """For a transcript that is being replaced. Return how many it had."""
    return int(
        scalar(connection, f"DELETE FROM {_TABLE} WHERE {only(among)} AND source = ?", source)
    )


def _latest(connection: Connection, recording_id: str) -> int:
    query = f"SELECT max(number) FROM {_TABLE} WHERE {only([recording_id])}"
    return int(scalar(connection, query) or 0)
