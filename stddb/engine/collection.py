"""Look after a collection: what it holds, what needs attention, and taking things out of it."""

from pathlib import Path
from typing import Any, Literal

from stddb.audio.files import AudioChangedError, AudioMovedError
from stddb.engine.base import Engine
from stddb.formats.annotations import grouped
from stddb.ingest import upkeep
from stddb.store import metadata, notices, runs, settings, takes
from stddb.store.connection import Connection
from stddb.store.recordings import Recording, read_recordings, unchanged_audio
from stddb.store.stored_views import rows_sql

Kind = Literal["run", "recording", "transcript", "column", "spoken"]
UNFINISHED_ADD = "unfinished_add"  # the setting that holds what the page was asked to add
_COUNTS = """
    SELECT recording_id, source, count(*) FROM words GROUP BY ALL
    UNION ALL SELECT recording_id, NULL, count(*) FROM judgments GROUP BY ALL ORDER BY ALL
"""


def contents(engine: Engine, audio_root: Path | None) -> dict[str, Any]:
    connection = engine.as_file().connection
    known, firsts = read_recordings(connection), dict[str, str]()
    counts = grouped((row[0], row[1:]) for row in connection.execute(_COUNTS).fetchall())
    closed = (
        f"SELECT * EXCLUDE (created_at) FROM ({rows_sql(connection, 'redactions')}) ORDER BY ALL"
    )
    for (name,) in connection.execute(
        "SELECT recording_id FROM recordings ORDER BY rowid"
    ).fetchall():
        if file := known[name].file:
            firsts.setdefault(file.sha256, name)
    listed = []
    for name, recording in known.items():
        words = dict(counts.get(name, []))
        first = firsts[recording.file.sha256] if recording.file else name
        listed.append(
            {
                "recording_id": name,
                "duration_s": recording.duration_s,
                "marks": words.pop(None, 0),
                "words": words,
                "path": recording.path,
                "audio": _audio_state(recording, audio_root),
                "copy_of": None if first == name else first,
            }
        )
    return {
        "recordings": listed,
        "columns": metadata.metadata_columns(connection),
        "redactions": connection.sql(closed).to_arrow_table().to_pylist(),
        "notices": [notice._asdict() for notice in notices.read_notices(connection)],
        "unfinished_add": settings.get(connection, UNFINISHED_ADD),
    }


def count_notices(connection: Connection) -> int:
    return len(notices.read_notices(connection)) + bool(settings.get(connection, UNFINISHED_ADD))


def delete(engine: Engine, kind: Kind, name: str, source: str) -> None:
    """``source`` says which of a recording's transcripts."""
    with (file := engine.as_file()).writing() as connection:
        if kind == "run":
            runs.delete_run(connection, name)
        elif kind == "recording":
            file.remove([name])
        elif kind == "transcript":
            upkeep.remove_transcript(connection, name, source)
        elif kind == "column":
            metadata.drop_column(connection, name)
        else:
            takes.write_takes(connection, name, [], name)


def _audio_state(recording: Recording, audio_root: Path | None) -> str:
    if recording.path is None:
        return "none"
    try:
        unchanged_audio(recording, audio_root)
    except (AudioMovedError, AudioChangedError) as error:
        return error.code
    except OSError:
        return AudioMovedError.code
    return "present"
