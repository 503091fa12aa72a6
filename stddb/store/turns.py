"""The tables of speakers: the turns that were given, their names, and the public result."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from stddb.audio.clock import Interval
from stddb.formats.annotations import grouped
from stddb.phonetics.timed_words import Word
from stddb.speakers.diarization import Diarization
from stddb.speakers.turns import (
    NETWORK,
    RTTM,
    Names,
    Turn,
    majority_speakers,
    outside,
    renamed,
    resolved,
    turns_of_words,
    voice_turns,
)
from stddb.store.connection import Connection, has_format, insert
from stddb.store.recordings import only
from stddb.store.redactions import read_redactions
from stddb.store.stored_views import rows_sql

TURNS, _GIVEN, _NAMES = (f"stddb_index.{n}" for n in ("turns", "given_turns", "speaker_names"))
_VOICEPRINTS, _DIARIZED = "stddb_index.voiceprints", "stddb_index.diarized"
_TURN = ", ".join(Turn._fields)


class StoredVoice(NamedTuple):
    recording_id: str
    speaker: str
    seconds: float
    head: str
    embedding: list[float]


def has_turn_tables(connection: Connection) -> bool:
    return has_format(connection, 3)


def turns_sql(connection: Connection) -> str:
    """Return a query for all the turns. The public name may be a user's own table."""
    return rows_sql(connection, "turns")


def read_turns(connection: Connection, among: Iterable[str] | None) -> dict[str, list[Turn]]:
    return _read(connection, f"({turns_sql(connection)})", among)


def read_speakers(connection: Connection) -> dict[str, int]:
    """Return in how many recordings each speaks."""
    query = (
        f"SELECT speaker, count(DISTINCT recording_id) FROM ({turns_sql(connection)}) GROUP BY 1"
    )
    return dict(connection.execute(f"{query} ORDER BY 1").fetchall())


def read_voiceprints(connection: Connection) -> list[StoredVoice]:
    if not has_turn_tables(connection):
        return []
    query = f"SELECT {', '.join(StoredVoice._fields)} FROM {_VOICEPRINTS} ORDER BY ALL"
    return list(map(StoredVoice._make, connection.execute(query).fetchall()))


def read_speaker_counts(connection: Connection) -> dict[str, int | None]:
    """Return how many were asked for in each recording that was diarized, or was to be left."""
    if not has_turn_tables(connection):
        return {}
    return dict(connection.execute(f"SELECT recording_id, speakers FROM {_DIARIZED}").fetchall())


def never_diarized(connection: Connection) -> set[str]:
    """Return the recordings with speech whose speakers were neither sought nor given."""
    query = f"""
        SELECT recording_id FROM segments EXCEPT SELECT recording_id FROM ({turns_sql(connection)})
    """
    without = {name for (name,) in connection.execute(query).fetchall()}
    return without - read_speaker_counts(connection).keys()


def read_given(connection: Connection, among: Collection[str]) -> dict[str, list[Turn]]:
    """Return the turns of every source, with their own labels."""
    query = f"""
        SELECT recording_id, channel, start_s, end_s, word, confidence, speaker FROM words
        WHERE {only(among)} AND speaker != '' ORDER BY start_s, end_s
    """
    words = grouped((row[0], Word(*row[1:])) for row in connection.execute(query).fetchall())
    given = _read(connection, _GIVEN, among)
    return {name: given.get(name, []) + turns_of_words(words.get(name, [])) for name in among}


def read_names(connection: Connection, among: Collection[str]) -> dict[str, Names]:
    query = f"SELECT recording_id, source, label, name FROM {_NAMES} WHERE {only(among)}"
    rows = grouped((row[0], (row[1:3], row[3])) for row in connection.execute(query).fetchall())
    return {name: dict(rows.get(name, [])) for name in among}


def write_names(connection: Connection, names: Mapping[str, Names]) -> None:
    connection.execute(f"DELETE FROM {_NAMES} WHERE {only(names)}")
    rows = [(key, *label, name) for key, named in names.items() for label, name in named.items()]
    _insert(connection, _NAMES, ("recording_id", "source", "label", "name"), rows)


def write_given(connection: Connection, source: str, turns: Mapping[str, list[Turn]]) -> None:
    """Replace that source's turns. New voices take over the names that people gave the old."""
    if source in (NETWORK, RTTM):
        old, names = _read(connection, _GIVEN, turns), read_names(connection, turns)
        write_names(connection, {k: _carried(names[k], source, old[k], turns[k]) for k in old})
    connection.execute(f"DELETE FROM {_GIVEN} WHERE {only(turns)} AND source = '{source}'")
    _insert_turns(connection, _GIVEN, turns)


def write_diarizations(connection: Connection, found: Mapping[str, Diarization]) -> None:
    if not found:
        return
    write_given(connection, NETWORK, {name: result.turns for name, result in found.items()})
    for table in (_VOICEPRINTS, _DIARIZED):
        connection.execute(f"DELETE FROM {table} WHERE {only(found)}")
    counts = [(name, result.asked) for name, result in found.items()]
    _insert(connection, _DIARIZED, ("recording_id", "speakers"), counts)
    voices = [
        (label, name, label, seconds, result.head, embedding.tolist())
        for name, result in found.items()
        for label, (seconds, embedding) in result.voiceprints.items()
    ]
    _insert(connection, _VOICEPRINTS, ("label", *StoredVoice._fields), voices)
    resolve_turns(connection, found)


def forget_imported(connection: Connection, among: Collection[str]) -> None:
    """For recordings whose sound has changed. What people set stays, as their marks do."""
    if among:
        write_given(connection, RTTM, {name: [] for name in among})
        resolve_turns(connection, among)


def cut_turns(connection: Connection, recording_id: str, spans: Sequence[Interval]) -> None:
    """Take the spans out of every source's turns. A voice that is heard nowhere else goes too."""
    given = _read(connection, _GIVEN, among := [recording_id]).get(recording_id, [])
    connection.execute(f"DELETE FROM {_GIVEN} WHERE {only(among)}")
    _insert_turns(connection, _GIVEN, {recording_id: _outside(given, spans)})
    heard = [turn.speaker for turn in read_given(connection, among)[recording_id]]
    for table in (_VOICEPRINTS, _NAMES):
        connection.execute(
            f"DELETE FROM {table} WHERE {only(among)} AND NOT list_contains(?::VARCHAR[], label)",
            [heard],
        )


def resolve_turns(connection: Connection, among: Collection[str]) -> None:
    """Make the public turns of those recordings again, and name their voiceprints by them."""
    if not among:
        return
    given, names = read_given(connection, among), read_names(connection, among)
    turns = {name: resolved(given[name], names[name]) for name in among}
    for name, spans in read_redactions(connection, among).items():
        turns[name] = _outside(turns[name], spans)
    connection.execute(f"DELETE FROM {TURNS} WHERE {only(among)}")
    _insert_turns(connection, TURNS, turns)
    query = f"SELECT recording_id, label, speaker FROM {_VOICEPRINTS} WHERE {only(among)}"
    heard = {name: [turn for turn in given[name] if turn.source == NETWORK] for name in among}
    speakers = {name: majority_speakers(heard[name], turns[name]) for name in among}
    for name, label, old in connection.execute(query).fetchall():
        if (new := speakers[name].get(label, label)) != old:
            connection.execute(
                f"UPDATE {_VOICEPRINTS} SET speaker = ? WHERE recording_id = ? AND label = ?",
                [new, name, label],
            )


def _outside(turns: list[Turn], spans: Sequence[Interval]) -> list[Turn]:
    closed = [Turn(n, *span, "", "") for n in {turn.channel for turn in turns} for span in spans]
    return list(outside(turns, closed, 0.001))


def _carried(names: Names, source: str, old: Sequence[Turn], new: Sequence[Turn]) -> Names:
    before = voice_turns(old) if source == RTTM else [t for t in old if t.source == NETWORK]
    named = {names[key] for turn in before if (key := (turn.source, turn.speaker)) in names}
    taken_over = majority_speakers(new, renamed(before, names))
    kept = {label: name for label, name in names.items() if label[0] != source}
    return kept | {(source, label): name for label, name in taken_over.items() if name in named}


def _read(connection: Connection, table: str, among: Iterable[str] | None) -> dict[str, list[Turn]]:
    query = f"SELECT recording_id, {_TURN} FROM {table} WHERE {only(among)} ORDER BY 1, 3, 2, 4, 5"
    return grouped((row[0], Turn(*row[1:])) for row in connection.execute(query).fetchall())


def _insert_turns(connection: Connection, table: str, turns: Mapping[str, list[Turn]]) -> None:
    rows = [(name, *turn) for name, found in turns.items() for turn in found]
    _insert(connection, table, ("recording_id", *Turn._fields), rows)


def _insert(connection: Connection, table: str, names: Sequence[str], rows: list[Any]) -> None:
    if rows:
        insert(connection, table, pa.table(dict(zip(names, zip(*rows, strict=True), strict=True))))
