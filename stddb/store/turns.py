"""The tables of speakers: the turns that were given, and the public result of naming them."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from stddb.phonetics.timed_words import Word
from stddb.runtime.grouping import grouped
from stddb.speakers.diarization import Diarization
from stddb.speakers.sentence_turns import fitted_to_sentences
from stddb.speakers.turns import (
    NETWORK,
    PERSON,
    Naming,
    SpeakerEdit,
    Turn,
    majority_speakers,
    outside_spans,
    resolved,
    turns_of_words,
)
from stddb.store.connection import Connection, insert_rows, literal, only
from stddb.store.edits import EditKind, read_edits
from stddb.store.older_formats import table_sql
from stddb.store.redactions import read_redactions

_TURNS = "stddb_index.turns"
_GIVEN = "stddb_index.given_turns"
_VOICEPRINTS = "stddb_index.voiceprints"
_DIARIZED = "stddb_index.diarized"
_TURN = ", ".join(Turn._fields)


class StoredVoice(NamedTuple):
    recording_id: str
    speaker: str
    seconds: float
    head: str
    embedding: list[float]


def read_turns(connection: Connection, among: Iterable[str] | None) -> dict[str, list[Turn]]:
    return _read(connection, table_sql(connection, "turns"), among)


def read_speakers(connection: Connection) -> dict[str, int]:
    """Return in how many recordings each speaks."""
    query = f"SELECT speaker, count(DISTINCT recording_id) FROM {table_sql(connection, 'turns')}"
    return dict(connection.execute(f"{query} GROUP BY 1 ORDER BY 1").fetchall())


def read_voiceprints(connection: Connection) -> list[StoredVoice]:
    query = f"SELECT {', '.join(StoredVoice._fields)} FROM {table_sql(connection, 'voiceprints')}"
    return list(map(StoredVoice._make, connection.execute(f"{query} ORDER BY ALL").fetchall()))


def read_speaker_counts(connection: Connection) -> dict[str, int | None]:
    """Return how many were asked for in each recording that was diarized, or was to be left."""
    query = f"SELECT recording_id, speakers FROM {table_sql(connection, 'diarized')}"
    return dict(connection.execute(query).fetchall())


def never_diarized(connection: Connection) -> set[str]:
    """Return the recordings with speech whose speakers were neither sought nor given."""
    query = f"""
        SELECT recording_id FROM segments
        EXCEPT SELECT recording_id FROM {table_sql(connection, "turns")}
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


def write_given(connection: Connection, source: str, turns: Mapping[str, list[Turn]]) -> None:
    """Replace that source's turns."""
    connection.execute(f"DELETE FROM {_GIVEN} WHERE {only(turns)} AND source = '{source}'")
    _insert_turns(connection, _GIVEN, turns)


def read_speaker_edits(
    connection: Connection, among: Collection[str]
) -> dict[str, list[SpeakerEdit]]:
    """Return what people said of each recording's speakers, in order."""
    said: dict[str, list[SpeakerEdit]] = {name: [] for name in among}
    for edit in read_edits(connection, among, EditKind.SPEAKER_NAME, EditKind.ASSIGNMENT):
        name = edit.value or ""
        if edit.kind == EditKind.ASSIGNMENT:
            said[edit.recording_id] += [Turn(*part[:3], name, PERSON) for part in edit.parts]
        else:
            turns = [Turn(*part[:3], part.label or "", part.text or "") for part in edit.parts]
            said[edit.recording_id].append(Naming(edit.subject or "", name, turns))
    return said


def write_diarizations(connection: Connection, found: Mapping[str, Diarization]) -> None:
    if not found:
        return
    write_given(connection, NETWORK, {name: result.turns for name, result in found.items()})
    for table in (_VOICEPRINTS, _DIARIZED):
        connection.execute(f"DELETE FROM {table} WHERE {only(found)}")
    counts = [(name, result.asked) for name, result in found.items()]
    insert_rows(connection, _DIARIZED, ("recording_id", "speakers"), counts)
    voices = [
        (label, name, label, seconds, result.head, embedding.tolist())
        for name, result in found.items()
        for label, (seconds, embedding) in result.voiceprints.items()
    ]
    insert_rows(connection, _VOICEPRINTS, ("label", *StoredVoice._fields), voices)
    resolve_turns(connection, found)


def resolve_turns(connection: Connection, among: Collection[str]) -> None:
    """Make the public turns of those recordings again, and name their voiceprints by them."""
    if not among:
        return
    given = read_given(connection, among)
    said = read_speaker_edits(connection, among)
    text = _unlabelled_words(connection, [name for name in among if given[name]])
    turns = {}
    for name, own in given.items():
        heard = [turn for turn in own if turn.source == NETWORK]
        others = [turn for turn in own if turn.source != NETWORK]
        fitted = fitted_to_sentences(heard, text.get(name, []))
        turns[name] = resolved([*fitted, *others], said[name])
    for name, spans in read_redactions(connection, among).items():
        turns[name] = outside_spans(turns[name], spans)
    connection.execute(f"DELETE FROM {_TURNS} WHERE {only(among)}")
    _insert_turns(connection, _TURNS, turns)
    voices = {name: [turn for turn in given[name] if turn.source == NETWORK] for name in among}
    speakers = {name: majority_speakers(voices[name], turns[name]) for name in among}
    query = f"SELECT recording_id, label, speaker FROM {_VOICEPRINTS} WHERE {only(among)}"
    for name, label, old in connection.execute(query).fetchall():
        voice = f"{only([name])} AND label = {literal(label)}"
        new = speakers[name].get(label, label)
        if not any(turn.speaker == label for turn in voices[name]):  # a redaction took all of it
            connection.execute(f"DELETE FROM {_VOICEPRINTS} WHERE {voice}")
        elif new != old:
            connection.execute(f"UPDATE {_VOICEPRINTS} SET speaker = ? WHERE {voice}", [new])


def _unlabelled_words(connection: Connection, among: Collection[str]) -> dict[str, list[Word]]:
    """Return each recording's, from the source that has the most sentences."""
    query = f"""
        WITH unlabelled AS (FROM words WHERE {only(among)} AND coalesce(speaker, '') = ''),
        best AS (
            SELECT recording_id, source FROM unlabelled GROUP BY 1, 2 QUALIFY row_number() OVER (
                PARTITION BY recording_id ORDER BY count_if(word LIKE '%.') DESC, source
            ) = 1
        )
        SELECT recording_id, channel, start_s, end_s, word
        FROM unlabelled JOIN best USING (recording_id, source) ORDER BY start_s, end_s
    """
    return grouped((row[0], Word(*row[1:])) for row in connection.execute(query).fetchall())


def _read(connection: Connection, table: str, among: Iterable[str] | None) -> dict[str, list[Turn]]:
    query = f"SELECT recording_id, {_TURN} FROM {table} WHERE {only(among)} ORDER BY 1, 3, 2, 4, 5"
    return grouped((row[0], Turn(*row[1:])) for row in connection.execute(query).fetchall())


def _insert_turns(connection: Connection, table: str, turns: Mapping[str, list[Turn]]) -> None:
    rows = [(name, *turn) for name, found in turns.items() for turn in found]
    insert_rows(connection, table, ("recording_id", *Turn._fields), rows)
