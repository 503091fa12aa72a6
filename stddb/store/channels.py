"""Speech that was indexed in two channels, and moving work to the one channel that keeps it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stddb.audio.clock import to_seconds
from stddb.runtime.progress import a_few, log
from stddb.store import edits, machine_words, quotations
from stddb.store.connection import Connection, given, only
from stddb.store.older_formats import table_sql
from stddb.store.recordings import read_segments
from stddb.store.sources import MACHINE

_DOUBLED = "stddb_index.doubled"
_OF_MACHINES = f"source IN (SELECT source FROM stddb_index.sources WHERE kind = '{MACHINE}')"
_MOVED = "words", "judgments", quotations.TABLE, "stddb_index.given_turns"
_HAS_TWIN = """EXISTS (
    FROM words other WHERE other.recording_id = words.recording_id AND other.source = words.source
        AND other.channel = g.channel AND other.word = words.word
        AND abs(other.start_s - words.start_s) < 0.3
)"""

ChannelOf = Callable[[int, float, float], int]


def doubled_recordings(connection: Connection) -> list[str]:
    """Return those in which a format before 4 indexed the same speech twice."""
    query = f"SELECT recording_id FROM {table_sql(connection, 'doubled')} ORDER BY 1"
    return [name for (name,) in connection.execute(query).fetchall()]


def warn_of_doubled(recording_ids: list[str]) -> None:
    if recording_ids:
        log.warning(
            "two microphones heard the same speech in %s, which counts twice until "
            "'stddb reindex' mends that",
            a_few(recording_ids),
        )


def follow_the_speech(connection: Connection, recording_id: str) -> bool:
    """Move what lies in a channel that has no speech there, to the channel that has.

    A machine's words are dropped instead, since it wrote the other channel too. Return whether
    anything changed.
    """
    among = only([recording_id])
    connection.execute(f"DELETE FROM {_DOUBLED} WHERE {among}")
    rows = [
        (own.channel, to_seconds(own.start), to_seconds(own.end))
        for own in read_segments(connection, recording_id)
    ]
    if not rows:
        return False
    channel_of = partial(_channel_of, np.array(rows))
    old = edits.select_edits(connection, among)
    new = [_moved_edit(edit, channel_of) for edit in old]
    strays = {table: _strays(connection, table, among, channel_of) for table in _MOVED}
    if old == new and not any(moves["number"] for moves in strays.values()):
        return False
    edits.replace_edits(connection, old, new)
    with machine_words.keeping_checksums_true(connection, recording_id):
        for table, moves in strays.items():
            if moves["number"]:
                _move(connection, table, moves)
    connection.execute(f"""
        UPDATE stddb_index.arcs a SET label = '' WHERE {among} AND {_OF_MACHINES} AND NOT EXISTS (
            FROM segments s WHERE s.recording_id = a.recording_id AND s.channel = a.channel
                AND (a.start_ms + a.end_ms) / 2000 BETWEEN s.start_s AND s.end_s
        )
    """)
    return True


def _channel_of(segments: np.ndarray, channel: int, start_s: float, end_s: float) -> int:
    """Return the channel with most of a span's speech; but its own, if that has half as much."""
    channels, starts_s, ends_s = segments.T
    shared_s = (np.minimum(ends_s, end_s + 0.001) - np.maximum(starts_s, start_s)).clip(0)
    totals = np.bincount(channels.astype(int), shared_s, channel + 1)
    return channel if 2 * totals[channel] >= totals.max() else int(totals.argmax())


def _moved_edit(edit: edits.Edit, channel_of: ChannelOf) -> edits.Edit:
    if edit.channel is not None and edit.start_s is not None:
        channel = channel_of(edit.channel, *edit.span)
        parts = [part._replace(channel=channel) for part in edit.parts]
        return edit if channel == edit.channel else edit._replace(channel=channel, parts=parts)
    parts = [part._replace(channel=channel_of(*part[:3])) for part in edit.parts]
    return edit if parts == list(edit.parts) else edit._replace(parts=parts)


def _strays(
    connection: Connection, table: str, among: str, channel_of: ChannelOf
) -> dict[str, list[int]]:
    query = f"SELECT rowid, channel, start_s, end_s FROM {table} WHERE {among}"
    rows = ((n, row[0], channel_of(*row)) for n, *row in connection.execute(query).fetchall())
    moves = {number: new for number, old, new in rows if new != old}
    return {"number": list(moves), "channel": list(moves.values())}


def _move(connection: Connection, table: str, moves: dict[str, list[int]]) -> None:
    chosen = f"{table}.rowid = g.number"
    with given(connection, moves):
        if table == "words":
            connection.execute(f"""
                DELETE FROM words USING stddb_given g
                WHERE {chosen} AND (words.{_OF_MACHINES} OR {_HAS_TWIN})
            """)
        connection.execute(
            f"UPDATE {table} SET channel = g.channel FROM stddb_given g WHERE {chosen}"
        )
