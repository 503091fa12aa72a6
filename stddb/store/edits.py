"""What people did, in order. No recogniser, import or diarizer writes here.

============  =============  ==============  ================================================
Kind          ``subject``    ``value``       ``parts``, with their ``label`` and ``text``
============  =============  ==============  ================================================
correction                                   the typed words: speaker and word
speaker_name  the old name   the new name    the turns that were named: label and source
assignment                   the speaker     the stretch, in each channel
paragraph                    true or false   (whether one begins at the word that is its span)
mark          the query      the verdict     the marks that it replaced: query and verdict
kept_word     the word       its phones
redaction                    the reason      the spans that it closed, with no label: reason
lifting                                      the spans that it opened, with no label: reason
============  =============  ==============  ================================================
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from enum import StrEnum
from typing import NamedTuple

import pyarrow as pa

from stddb.audio.clock import Interval
from stddb.store import settings
from stddb.store.connection import Connection, insert, literal, only, scalar
from stddb.store.older_formats import table_sql

TABLE = "stddb_index.edits"


class EditKind(StrEnum):
    CORRECTION = "correction"
    SPEAKER_NAME = "speaker_name"
    ASSIGNMENT = "assignment"
    PARAGRAPH = "paragraph"
    MARK = "mark"
    KEPT_WORD = "kept_word"
    REDACTION = "redaction"
    LIFTING = "lifting"


class EditPart(NamedTuple):
    channel: int  # 0 for all
    start_s: float
    end_s: float
    label: str | None = None
    text: str | None = None
    source: str | None = None  # of a word that a correction carries along, and nobody has checked


class Edit(NamedTuple):
    kind: EditKind
    recording_id: str = ""  # a kept word has none
    channel: int | None = None
    start_s: float | None = None
    end_s: float | None = None
    subject: str | None = None
    value: str | None = None
    parts: Sequence[EditPart] = ()
    edit_id: int = 0
    step: int = 0
    made_at: datetime | None = None
    undone_at: datetime | None = None

    @property
    def span(self) -> Interval:
        return self.start_s or 0.0, self.end_s or 0.0


def read_edits(connection: Connection, among: Iterable[str] | None, *kinds: EditKind) -> list[Edit]:
    """Return the edits of those kinds that stand, from the first to the latest."""
    return select_edits(connection, f"{only(among)} AND {_of(kinds)} AND undone_at IS NULL")


def select_edits(connection: Connection, condition: str) -> list[Edit]:
    query = f"SELECT {', '.join(Edit._fields)} FROM {table_sql(connection, 'edits')}"
    edits = []
    for row in connection.execute(f"{query} WHERE {condition} ORDER BY edit_id").fetchall():
        edit = Edit(EditKind(row[0]), row[1] or "", *row[2:])
        parts = [EditPart(**part) for part in row[7]]
        edits.append(edit._replace(parts=parts))
    return edits


def add_step(connection: Connection, edits: Sequence[Edit]) -> None:
    """Record edits that are to be undone together."""
    first = int(settings.get(connection, "last_edit")) + 1
    settings.put(connection, "last_edit", first + len(edits) - 1)
    made = (edit._replace(step=first, made_at=now()) for edit in edits)
    insert_edits(connection, (edit._replace(edit_id=n) for n, edit in enumerate(made, first)))


def insert_edits(connection: Connection, edits: Iterable[Edit]) -> None:
    rows = [
        edit._asdict()
        | {"recording_id": edit.recording_id or None, "parts": [p._asdict() for p in edit.parts]}
        for edit in edits
    ]
    if rows:
        schema = connection.sql(f"FROM {TABLE} LIMIT 0").to_arrow_table().schema
        insert(connection, TABLE, pa.Table.from_pylist(rows, schema))


def step_to_undo(
    connection: Connection, recording_id: str | None, kinds: Collection[EditKind] = ()
) -> list[Edit]:
    """Return the latest step that stands, of one recording or of any."""
    standing = f"{_scope(recording_id, kinds)} AND undone_at IS NULL"
    query = f"SELECT max(step) FROM {table_sql(connection, 'edits')} WHERE {standing}"
    return read_step(connection, scalar(connection, query) or 0)


def step_to_redo(
    connection: Connection, recording_id: str | None, kinds: Collection[EditKind] = ()
) -> list[Edit]:
    """Return the step that was undone last, unless a later one stands."""
    scope = _scope(recording_id, kinds)
    table = table_sql(connection, "edits")
    query = f"""
        SELECT arg_max(step, (undone_at, -step)) FROM {table}
        WHERE {scope} AND undone_at IS NOT NULL AND step > (
            SELECT coalesce(max(step), 0) FROM {table} WHERE {scope} AND undone_at IS NULL
        )
    """
    return read_step(connection, scalar(connection, query) or 0)


def read_step(connection: Connection, step: int) -> list[Edit]:
    return select_edits(connection, f"step = {step}")


def set_undone(connection: Connection, step: int, *, is_undone: bool) -> None:
    undone_at = now() if is_undone else None
    connection.execute(f"UPDATE {TABLE} SET undone_at = ? WHERE step = ?", [undone_at, step])


def rename_query(connection: Connection, old: str, new: str) -> None:
    """Let the marks' history follow a spoken query to its new name."""
    marks = select_edits(connection, f"kind = '{EditKind.MARK}' AND subject = {literal(old)}")
    renamed = [
        mark._replace(subject=new, parts=[part._replace(label=new) for part in mark.parts])
        for mark in marks
    ]
    replace_edits(connection, marks, renamed)


def replace_edits(connection: Connection, old: Iterable[Edit], new: Iterable[Edit]) -> None:
    numbers = [edit.edit_id for edit in old]
    connection.execute(f"DELETE FROM {TABLE} WHERE list_contains(?::BIGINT[], edit_id)", [numbers])
    insert_edits(connection, new)


def _scope(recording_id: str | None, kinds: Collection[EditKind]) -> str:
    return f"{only(None if recording_id is None else [recording_id])} AND {_of(kinds)}"


def _of(kinds: Collection[EditKind]) -> str:
    return f"kind IN ({', '.join(map(literal, kinds or EditKind))})"


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
