"""The sources of words: whether each is a person or a machine, and how far it is trusted."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stddb.formats.annotations import LATEST_S
from stddb.scoring.hits import Hits
from stddb.store.connection import Connection, only
from stddb.store.older_formats import table_sql
from stddb.store.public_views import view_sql

PERSON = "person"
MACHINE = "machine"
IMPORTED = "import"
WEAK_RANK = 10  # up to this, a recogniser errs too often to be read or believed before the sound
PERSON_RANK = 50


class Source(NamedTuple):
    name: str
    kind: str
    rank: int
    title: str  # for readers


CORRECTION = Source("correction", PERSON, 100, "a correction")
ROUGH = Source("rough", MACHINE, 0, "a rough guess")
RESPELLING = "respelling"


class Sources(dict[str, Source]):
    """By name. One that a user made up in SQL is a person's, like an import."""

    def __missing__(self, name: str) -> Source:
        if name == RESPELLING:
            return Source(name, MACHINE, WEAK_RANK + 1, "a recogniser")
        return ROUGH if name == ROUGH.name else Source(name, PERSON, PERSON_RANK, name)


def read_sources(connection: Connection) -> Sources:
    query = f"SELECT source, kind, rank, title FROM {table_sql(connection, 'sources')}"
    return Sources((row[0], Source(*row)) for row in connection.execute(query).fetchall())


def declare(connection: Connection, source: Source) -> None:
    connection.execute("INSERT OR IGNORE INTO stddb_index.sources VALUES (?, ?, ?, ?)", source)


def read_spans(connection: Connection, tracks: Mapping[tuple[str, int], int]) -> Hits:
    """Return where transcripts reach in some numbered tracks, scored by their sources' ranks."""
    sources = read_sources(connection)
    names = {name for name, _ in tracks}
    chosen = only(names if len(names) == 1 else None)
    query = f"FROM ({view_sql(connection, 'transcript_spans')}) WHERE {chosen}"
    spans = connection.execute(query).fetchall()
    rows = [
        (tracks[name, channel], round(1000 * start_s), round(1000 * end_s), sources[source].rank)
        for name, channel, start_s, end_s, source in spans
        if (name, channel) in tracks and 0 <= start_s <= end_s <= LATEST_S
    ]
    *place, ranks = np.array(rows, np.int64).reshape(-1, 4).T
    return Hits._make([*place, ranks.astype(np.float64)])
