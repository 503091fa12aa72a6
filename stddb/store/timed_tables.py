"""Every table that holds times of a recording, with how its rows are cut, moved and dropped.

A redaction cuts, a change of the audio moves, and a removal drops. A test fails for a table that
has a ``recording_id`` and is not listed here.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from stddb.audio.clock import Interval
from stddb.audio.closed_spans import is_closed, remainder
from stddb.audio.time_map import TimeMap
from stddb.layers.shard_rows import NETWORK
from stddb.store import edits, imported_tiers, machine_words, quotations, unplaced, untimed
from stddb.store.connection import Connection, given, only, scalar
from stddb.store.edits import Edit, EditKind, EditPart

_KEPT_EDITS = f"kind IN ('{EditKind.MARK}', '{EditKind.REDACTION}', '{EditKind.LIFTING}')"
_OF_CLOSING = f"kind IN ('{EditKind.REDACTION}', '{EditKind.LIFTING}')"


class Rows(NamedTuple):
    """Those of some recordings in one table."""

    connection: Connection
    table: str
    among: str  # a condition

    def delete(self, condition: str = "true") -> None:
        self.connection.execute(f"DELETE FROM {self.table} WHERE {self.among} AND {condition}")

    def times(self) -> tuple[str, str, int]:
        """Return the columns of the start and the end, and their units in a second."""
        columns = self.connection.table(self.table).columns
        if "time_s" in columns:
            return "time_s", "time_s", 1
        return ("start_ms", "end_ms", 1000) if "end_ms" in columns else ("start_s", "end_s", 1)


class Moving(NamedTuple):
    time_map: TimeMap
    sha256: str  # of the file that the old times are of


# ---- Cutting


def _remade(rows: Rows, span: Interval) -> None:
    """Leave them to be made again from the frames, words or turns that the cut leaves."""


def _untimed(rows: Rows, change: object) -> None:
    """Leave them, since they describe a whole recording."""


def _deleted_within(rows: Rows, span: Interval) -> None:
    rows.delete(_reaching_into(rows, span))


def _deleted_inside(rows: Rows, span: Interval) -> None:
    """Delete only those that lie wholly within it. The others hold no words of their own."""
    rows.delete(f"start_s >= {span[0]!r} AND end_s <= {span[1]!r}")


def _cut_untimed(rows: Rows, span: Interval) -> None:
    _deleted_within(rows, span)
    untimed.withhold_near(rows.connection, rows.among, span)


def _split(rows: Rows, span: Interval) -> None:
    """Keep the parts of each row that lie before the span and after it."""
    start, end, units = rows.times()
    low, high = (units * time_s for time_s in span)
    cut = f"{rows.among} AND {_reaching_into(rows, span)}"
    rows.connection.execute(f"""
        INSERT INTO {rows.table}
        SELECT * REPLACE ({high!r} AS {start}) FROM {rows.table} WHERE {cut} AND {end} > {high!r};
        UPDATE {rows.table} SET {end} = {low!r} WHERE {cut} AND {start} < {low!r}
    """)
    rows.delete(_reaching_into(rows, span))


def _cut_edits(rows: Rows, span: Interval) -> None:
    old = edits.select_edits(rows.connection, f"{rows.among} AND NOT {_OF_CLOSING}")
    edits.replace_edits(rows.connection, old, (e for edit in old for e in _open_edits(edit, span)))


def _open_edits(edit: Edit, span: Interval) -> list[Edit]:
    """Return what a closed span leaves of an edit. A correction may become two."""
    if edit.kind == EditKind.MARK:
        return [] if remainder(edit.span, [span]) != [edit.span] else [edit]
    if edit.kind == EditKind.CORRECTION:
        words = [word for word in edit.parts if not is_closed(word.start_s, word.end_s, [span])]
        return [
            edit._replace(start_s=low, end_s=high, parts=[w for w in words if _holds(low, high, w)])
            for low, high in remainder(edit.span, [span])
        ]
    parts = [
        part._replace(start_s=low, end_s=high)
        for part in edit.parts
        for low, high in remainder((part.start_s, part.end_s), [span])
    ]
    return [edit._replace(parts=parts)] if parts or not edit.parts else []


def _holds(start_s: float, end_s: float, word: EditPart) -> bool:
    return start_s <= (word.start_s + word.end_s) / 2 <= end_s


def _cut_unplaced(rows: Rows, span: Interval) -> None:
    """Delete only those whose times are of the present file."""
    present = f"SELECT sha256 FROM stddb_index.files WHERE {rows.among}"
    rows.delete(f"{_reaching_into(rows, span)} AND sha256 IN ({present})")


def _reaching_into(rows: Rows, span: Interval) -> str:
    start, end, units = rows.times()
    return f"{end} > {units * span[0]!r} AND {start} < {units * span[1]!r}"


# ---- Moving


def _cleared(rows: Rows, moving: Moving) -> None:
    """Delete them, to be made again from the new sound and the moved words."""
    rows.delete()


def _shifted(rows: Rows, moving: Moving) -> None:
    """Give the rows their new times. A person's that have none are set aside, and others go."""
    lost = _shift(rows, moving.time_map)
    unplaced.set_aside(rows.connection, rows.table, f"{rows.among} AND {lost}", moving.sha256)
    rows.delete(lost)


def _shifted_arcs(rows: Rows, moving: Moving) -> None:
    """Silence the arcs that have no place, since a lattice must stay connected."""
    rows.delete(f"source = '{NETWORK}'")
    lost = _shift(rows, moving.time_map, shifts_all=True)
    rows.connection.execute(f"UPDATE {rows.table} SET label = '' WHERE {rows.among} AND {lost}")


def _shifted_spans(rows: Rows, moving: Moving) -> None:
    """Split them wherever sound was cut out or put in."""
    for start_s, end_s in moving.time_map.gaps():
        _split(rows, (start_s - 0.001, end_s + 0.001))
    _shifted(rows, moving)


def _shifted_edits(rows: Rows, moving: Moving) -> None:
    time_map = moving.time_map
    old = edits.select_edits(rows.connection, rows.among)
    new = [_moved_edit(edit, time_map) for edit in old]
    lost = {edit.edit_id for edit, moved in zip(old, new, strict=True) if moved is None}
    chosen = f"list_contains({sorted(lost)}::BIGINT[], edit_id)"
    unplaced.set_aside(rows.connection, rows.table, chosen, moving.sha256)
    kept = (edit for edit in new if edit and edit.edit_id not in lost)
    edits.replace_edits(rows.connection, old, kept)


def _moved_edit(edit: Edit, time_map: TimeMap) -> Edit | None:
    starts_s, ends_s = np.array([part[1:3] for part in edit.parts]).reshape(-1, 2).T
    is_placed = time_map.places(starts_s, ends_s)
    times_s = zip(time_map.at(starts_s).tolist(), time_map.at(ends_s).tolist(), strict=True)
    parts = [p._replace(start_s=a, end_s=b) for p, (a, b) in zip(edit.parts, times_s, strict=True)]
    placed = [part for part, has_place in zip(parts, is_placed, strict=True) if has_place]
    if edit.start_s is None:
        return edit._replace(parts=placed) if placed or not parts else None
    span = np.array(edit.span)
    if not time_map.places(span[:1], span[1:])[0]:
        return None
    start_s, end_s = time_map.at(span).tolist()
    return edit._replace(start_s=start_s, end_s=end_s, parts=placed)


def _stays(rows: Rows, moving: Moving) -> None:
    """Leave them: their times are of a file that they name, or their writer moves them."""


def _shift(rows: Rows, time_map: TimeMap, *, shifts_all: bool = False) -> str:
    """Update the rows that have a place. Return a condition that chooses the others."""
    start, end, units = rows.times()
    query = f"SELECT rowid, {start} / {units}, {end} / {units} FROM {rows.table} WHERE {rows.among}"
    numbers, starts_s, ends_s = rows.connection.execute(query).fetchnumpy().values()
    is_placed = time_map.places(np.asarray(starts_s), np.asarray(ends_s))
    moved = {
        "number": numbers,
        "new_start": units * time_map.at(np.asarray(starts_s)),
        "new_end": units * time_map.at(np.asarray(ends_s)),
        "is_shifted": is_placed | shifts_all,
    }
    changes = ", ".join(
        f"{old} = {new}" for old, new in {start: "new_start", end: "new_end"}.items()
    )
    with given(rows.connection, moved):
        rows.connection.execute(f"""
            UPDATE {rows.table} t SET {changes} FROM stddb_given g
            WHERE t.rowid = g.number AND g.is_shifted
        """)
    return f"rowid IN (SELECT unnest({np.asarray(numbers)[~is_placed].tolist()}::BIGINT[]))"


# ---- Dropping


def _deleted(rows: Rows) -> None:
    rows.delete()


def _kept(rows: Rows) -> None:
    """Leave them, since they outlast the recording."""


def _kept_without_words(rows: Rows) -> None:
    rows.connection.execute(f"UPDATE {rows.table} SET matched = NULL WHERE {rows.among}")


def _dropped_edits(rows: Rows) -> None:
    rows.delete(f"NOT {_KEPT_EDITS}")


def _dropped_unplaced(rows: Rows) -> None:
    rows.delete(f"NOT {unplaced.IS_REDACTION}")


class TimedTable(NamedTuple):
    cut: Callable[[Rows, Interval], None]
    move: Callable[[Rows, Moving], None]
    drop: Callable[[Rows], None]


TIMED_TABLES = {
    "segments": TimedTable(_remade, _cleared, _deleted),
    "phones": TimedTable(_remade, _cleared, _deleted),
    "words": TimedTable(_remade, _shifted, _deleted),
    "judgments": TimedTable(_deleted_within, _shifted, _kept),
    "detections": TimedTable(_deleted_within, _shifted, _kept_without_words),
    "verdicts": TimedTable(_deleted_within, _shifted, _kept),
    quotations.TABLE: TimedTable(_deleted_inside, _shifted, _deleted),
    "stddb_index.spans": TimedTable(_remade, _cleared, _deleted),
    "stddb_index.arcs": TimedTable(_remade, _shifted_arcs, _deleted),
    "stddb_index.transcribed": TimedTable(_split, _shifted_spans, _deleted),
    "stddb_index.respellings": TimedTable(_deleted_within, _shifted, _deleted),
    "stddb_index.untimed": TimedTable(_cut_untimed, _shifted, _deleted),
    imported_tiers.TABLE: TimedTable(_deleted_within, _shifted, _deleted),
    "stddb_index.doubled": TimedTable(_untimed, _cleared, _deleted),
    "stddb_index.given_turns": TimedTable(_split, _shifted_spans, _deleted),
    "stddb_index.turns": TimedTable(_remade, _cleared, _deleted),
    "stddb_index.voiceprints": TimedTable(_remade, _cleared, _deleted),
    "stddb_index.edits": TimedTable(_cut_edits, _shifted_edits, _dropped_edits),
    "stddb_index.redactions": TimedTable(_remade, _stays, _kept),
    "stddb_index.unplaced": TimedTable(_cut_unplaced, _stays, _dropped_unplaced),
    "stddb_index.diarized": TimedTable(_untimed, _untimed, _deleted),
    "stddb_index.files": TimedTable(_untimed, _untimed, _deleted),
    "stddb_index.removed": TimedTable(_untimed, _untimed, _kept),
    "recordings": TimedTable(_untimed, _untimed, _deleted),
}


def cut(connection: Connection, recording_id: str, spans: Sequence[Interval]) -> None:
    for name, table in TIMED_TABLES.items():
        for span in spans:
            table.cut(Rows(connection, name, only([recording_id])), span)


def move(connection: Connection, recording_id: str, moving: Moving) -> None:
    with machine_words.keeping_checksums_true(connection, recording_id):
        for name, table in TIMED_TABLES.items():
            table.move(Rows(connection, name, only([recording_id])), moving)


def drop(connection: Connection, recording_ids: Collection[str]) -> None:
    for name, table in TIMED_TABLES.items() if recording_ids else ():
        table.drop(Rows(connection, name, only(recording_ids)))


def drop_orphans(connection: Connection) -> None:
    """Finish the removal of the rows that were deleted from ``recordings`` in SQL."""
    query = """
        SELECT list(DISTINCT recording_id) FROM (
            SELECT recording_id FROM stddb_index.spans
            UNION ALL SELECT recording_id FROM stddb_index.files
        ) ANTI JOIN recordings USING (recording_id)
    """
    drop(connection, scalar(connection, query) or ())
