"""The speakers of a file or an archive: listing them, suggesting names, and changing them."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pyarrow as pa

from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S, grouped
from stddb.formats.transcripts.rttm import rttm_text
from stddb.ingest import speakers
from stddb.runtime.atomic_write import replacing
from stddb.search.access.speakers import RUN_DIARIZE, warn_of_unknown_speakers
from stddb.search.query import Span
from stddb.speakers.diarization import same_voices
from stddb.speakers.turns import Turn, is_a_name
from stddb.store.member_names import full_id
from stddb.store.turns import StoredVoice, read_speakers, read_turns, read_voiceprints

SPEAKER_SCHEMA = pa.schema(
    {
        "recording_id": pa.string(),
        "speaker": pa.string(),
        "first_s": pa.float64(),
        "speech_s": pa.float64(),
        "suggestion": pa.string(),
    }
)


def turns_of(engine: Engine, among: Collection[str] | None) -> dict[str, list[Turn]]:
    """Return them by the ids that are distinct in the engine."""
    locate, found = engine.locator(), dict[str, list[Turn]]()
    chosen: dict[str, list[str] | None] = dict.fromkeys(engine.databases())
    if among is not None:
        chosen = {**grouped(locate(key) if locate else ("", key) for key in engine.named(among))}
    for database, names in chosen.items():
        with engine.reading(database) as reader, reader.borrow() as connection:
            held = read_turns(connection, names)
        found |= {full_id(database or None, name): turns for name, turns in held.items()}
    return found


def listing(engine: Engine, among: Collection[str] | None) -> pa.Table:
    """Return a row for each speaker of each recording, in the order in which they first speak."""
    turns, rows = turns_of(engine, among), []
    suggested = _suggestions(engine, turns)
    for name, found in turns.items():
        for speaker, said in grouped((turn.speaker, turn) for turn in found).items():
            speech_s = round(sum(turn.end_s - turn.start_s for turn in said), 3)
            row = name, speaker, said[0].start_s, speech_s, suggested.get((name, speaker))
            rows.append(dict(zip(SPEAKER_SCHEMA.names, row, strict=True)))
    return pa.Table.from_pylist(rows, SPEAKER_SCHEMA)


def commonest(engine: Engine, count: int) -> list[str]:
    """Return the names that are in the most recordings."""
    counts = Counter[str]()
    for database in engine.databases():
        with engine.reading(database) as reader, reader.borrow() as connection:
            counts.update(read_speakers(connection))
    return sorted(name for name, _ in counts.most_common(count))


def rename(engine: Engine, recording_id: str, old: str, new: str) -> None:
    with engine.changing(recording_id) as (connection, plain_id):
        speakers.rename(connection, plain_id, old, new)


def assign(engine: Engine, span: Span, speaker: str | None) -> None:
    """Without a channel, the stretch is that of every channel with speech."""
    with engine.holding(span.recording_id) as (reader, plain_id):
        corpus = reader.corpus()
    channels = list(corpus.tracks_of(plain_id) or [1])
    end_s = min(span.end_s, corpus.durations_s.get(plain_id, LATEST_S))
    if not 0 <= span.start_s < end_s or span.channel not in (None, *channels):
        raise StddbError(f"{span}: the recording has no such time or channel")
    with engine.changing(span.recording_id) as (connection, plain_id):
        for channel in [span.channel] if span.channel else channels:
            speakers.assign(connection, plain_id, (channel, span.start_s, end_s), speaker)


def write_rttm(engine: Engine, among: Collection[str] | None, out: Path) -> list[str]:
    """Return the ids of the recordings that have turns."""
    if not (turns := turns_of(engine, among)):
        raise StddbError(f"no speakers are known there; {RUN_DIARIZE}")
    warn_of_unknown_speakers(engine.databases() if among is None else [], engine.reading)
    with replacing(out) as file:
        file.write(rttm_text(turns).encode(errors="backslashreplace"))
    return list(turns)


def _suggestions(engine: Engine, turns: dict[str, list[Turn]]) -> dict[tuple[str, str], str]:
    """Match the voices without a name to the named ones. A name goes to one voice of a tape."""
    voices: list[StoredVoice] = []
    for database in engine.databases():
        with engine.reading(database) as reader, reader.borrow() as connection:
            stored = read_voiceprints(connection)
        voices += [v._replace(recording_id=full_id(database or None, v[0])) for v in stored]
    suggested: dict[tuple[str, str], str] = {}
    taken = {(name, turn.speaker) for name, found in turns.items() for turn in found}
    for alike in grouped((voice.head, voice) for voice in voices).values():
        named = [voice for voice in alike if is_a_name(voice.speaker)]
        unnamed = [v for v in alike if not is_a_name(v.speaker)]
        if not (named and unnamed):
            continue
        for row, column in same_voices(*(np.array([v[-1] for v in vs]) for vs in (unnamed, named))):
            (recording_id, speaker, *_), name = unnamed[row], named[column].speaker
            if (recording_id, name) not in taken and (recording_id, speaker) not in suggested:
                suggested[recording_id, speaker] = name
                taken.add((recording_id, name))
    return suggested
