"""The speakers of a file or an archive: listing them, and suggesting names."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pyarrow as pa

from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.formats.transcripts.rttm import rttm_text
from stddb.runtime.atomic_write import replacing
from stddb.runtime.grouping import grouped
from stddb.search.access.speakers import RUN_DIARIZE, warn_of_unknown_speakers
from stddb.speakers.diarization import same_voices
from stddb.speakers.turns import Turn, is_a_name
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
    return {
        chosen.full_id(name): turns
        for connection, chosen in engine.each_connection(among)
        for name, turns in read_turns(connection, None if among is None else chosen.ids).items()
    }


def listing(engine: Engine, among: Collection[str] | None) -> pa.Table:
    """Return a row for each speaker of each recording, in the order in which they first speak."""
    turns = turns_of(engine, among)
    rows = []
    suggested = _suggestions(engine, turns)
    for name, found in turns.items():
        for speaker, said in grouped((turn.speaker, turn) for turn in found).items():
            speech_s = round(sum(turn.end_s - turn.start_s for turn in said), 3)
            row = name, speaker, said[0].start_s, speech_s, suggested.get((name, speaker))
            rows.append(dict(zip(SPEAKER_SCHEMA.names, row, strict=True)))
    return pa.Table.from_pylist(rows, SPEAKER_SCHEMA)


def warn_of_unknown(engine: Engine) -> None:
    warn_of_unknown_speakers(engine.databases(), engine.reading)


def commonest(engine: Engine, count: int) -> list[str]:
    """Return the names that are in the most recordings."""
    counts = Counter[str]()
    for connection, _ in engine.each_connection():
        counts.update(read_speakers(connection))
    return sorted(name for name, _ in counts.most_common(count))


def write_rttm(engine: Engine, among: Collection[str] | None, out: Path) -> list[str]:
    """Write the turns. Return the ids of the recordings that have any."""
    turns = turns_of(engine, among)
    if not turns:
        raise StddbError(f"no speakers are known there; {RUN_DIARIZE}")
    warn_of_unknown_speakers(engine.databases() if among is None else [], engine.reading)
    with replacing(out) as file:
        file.write(rttm_text(turns).encode(errors="backslashreplace"))
    return list(turns)


def _suggestions(engine: Engine, turns: dict[str, list[Turn]]) -> dict[tuple[str, str], str]:
    """Match the voices without a name to the named ones. A name goes to one voice of a tape."""
    voices: list[StoredVoice] = []
    for connection, chosen in engine.each_connection():
        stored = read_voiceprints(connection)
        voices += [v._replace(recording_id=chosen.full_id(v.recording_id)) for v in stored]
    suggested: dict[tuple[str, str], str] = {}
    taken = {(name, turn.speaker) for name, found in turns.items() for turn in found}
    for alike in grouped((voice.head, voice) for voice in voices).values():
        named = [voice for voice in alike if is_a_name(voice.speaker)]
        unnamed = [v for v in alike if not is_a_name(v.speaker)]
        if not (named and unnamed):
            continue
        for row, column in same_voices(*(np.array([v[-1] for v in vs]) for vs in (unnamed, named))):
            recording_id, speaker, *_ = unnamed[row]
            name = named[column].speaker
            if (recording_id, name) not in taken and (recording_id, speaker) not in suggested:
                suggested[recording_id, speaker] = name
                taken.add((recording_id, name))
    return suggested
