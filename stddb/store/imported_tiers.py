"""The tiers of an imported ELAN or Praat file, kept as they were so that they can be given back."""

from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

from stddb.audio.closed_spans import is_closed
from stddb.formats.annotations import Cue, Tier
from stddb.store.connection import Connection, insert_rows, only
from stddb.store.older_formats import table_sql
from stddb.store.redactions import read_redactions

TABLE = "stddb_index.annotations"
_COLUMNS = "recording_id", "tier_number", "tier", "is_main", "parent", "is_speech", *Cue._fields


def write_tiers(connection: Connection, tiers: Mapping[str, Sequence[Tier]]) -> None:
    """Replace those recordings' tiers. What reaches into a closed span is left out."""
    connection.execute(f"DELETE FROM {TABLE} WHERE {only(tiers)}")
    closed = read_redactions(connection, tiers)
    rows = [
        (name, n, tier.name, tier.is_main, tier.parent, tier.is_speech, *cue)
        for name, own in tiers.items()
        for n, tier in enumerate(own)
        for cue in tier.cues
        if not is_closed(cue.start_s, cue.end_s, closed.get(name, ()))
    ]
    insert_rows(connection, TABLE, _COLUMNS, rows)


def read_tiers(connection: Connection, among: Collection[str]) -> dict[str, list[Tier]]:
    query = f"""
        SELECT {", ".join(_COLUMNS)} FROM {table_sql(connection, "annotations")}
        WHERE {only(among)} ORDER BY recording_id, tier_number, start_s, end_s
    """
    found: dict[str, list[Tier]] = {}
    for key, rows in groupby(connection.execute(query).fetchall(), lambda row: row[:6]):
        name, _, tier, *traits = key
        found.setdefault(name, []).append(Tier(tier, [Cue(*row[6:]) for row in rows], *traits))
    return found
