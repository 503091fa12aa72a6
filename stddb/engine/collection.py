"""Look after a collection: what it holds, what needs attention, and its spoken queries."""

import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from stddb.audio.files import AudioChangedError, AudioMovedError
from stddb.engine import editing
from stddb.engine.base import Engine
from stddb.engine.upkeep import remove
from stddb.errors import StddbError
from stddb.ingest import upkeep
from stddb.layers.places import Span
from stddb.store import edits, metadata, notices, runs, takes, unplaced, vacuum
from stddb.store.connection import Connection, transaction
from stddb.store.edits import EditKind
from stddb.store.judgments import read_judgments
from stddb.store.notices import Addition, Notice
from stddb.store.recordings import Recording, in_order_of_adding, read_recordings, unchanged_audio
from stddb.store.redactions import select_redactions
from stddb.store.sources import read_sources
from stddb.store.transcripts import count_words

Kind = Literal["run", "recording", "transcript", "column", "spoken", "word", "unplaced"]


def contents(engine: Engine, audio_root: Path | None, running: Addition | None) -> dict[str, Any]:
    found: dict[str, Any] = {
        key: [] for key in ("recordings", "redactions", "notices", "kept_words")
    }
    found |= {"unfinished_adds": [], "sources": {}}
    for connection, chosen in engine.each_connection():
        for row in _recordings(connection, audio_root):
            found["recordings"].append(row | {"recording_id": chosen.full_id(row["recording_id"])})
        found["redactions"] += [
            {"recording_id": chosen.full_id(name), "start_s": a, "end_s": b, "reason": reason}
            for name, a, b, reason, *_ in select_redactions(connection, None)
        ]
        found["notices"] += [notice._asdict() for notice in _standing_notices(connection)]
        kept = edits.read_edits(connection, None, EditKind.KEPT_WORD)
        found["kept_words"] += [{"word": edit.subject, "phones": edit.value} for edit in kept]
        found["sources"] |= {name: own.title for name, own in read_sources(connection).items()}
        found["unfinished_adds"] += _stopped_adds(connection, running)
    return found | {"columns": metadata.metadata_columns(engine.for_tables())}


def _recordings(connection: Connection, audio_root: Path | None) -> Iterator[dict[str, Any]]:
    known = read_recordings(connection)
    words = count_words(connection)
    marks = Counter(mark.recording_id for mark in read_judgments(connection))
    set_aside = unplaced.counts(connection)
    firsts: dict[str, str] = {}
    for name in in_order_of_adding(connection):
        file = known[name].file
        firsts.setdefault(file.sha256 if file else name, name)
    for name, recording in known.items():
        first = firsts[recording.file.sha256 if recording.file else name]
        yield {
            "recording_id": name,
            "duration_s": recording.duration_s,
            "marks": marks[name],
            "words": words.get(name, {}),
            "unplaced": set_aside[name],
            "path": recording.path,
            "audio": _audio_state(recording, audio_root),
            "copy_of": None if first == name else first,
        }


def delete(engine: Engine, kind: Kind, name: str, source: str = "") -> None:
    """Delete one thing. ``source`` says which of a recording's transcripts."""
    if kind == "recording":
        remove(engine, [name])
    elif kind == "word":
        editing.forget_word(engine, name)
    elif kind == "transcript":
        with engine.changing(Span.whole(name)) as (connection, _, own):
            upkeep.remove_transcript(connection, own.recording_id, source)
    elif kind == "unplaced":
        with engine.changing(Span.whole(name)) as (connection, _, own), transaction(connection):
            unplaced.discard(connection, own.recording_id)
            vacuum.owe_purging(connection)
    else:
        for connection in _writers(engine):
            if kind == "run":
                runs.delete_run(connection, name)
            elif kind == "column":
                metadata.drop_column(connection, name)
            else:
                takes.write_takes(connection, name, [], name)


def count_notices(engine: Engine, running: Addition | None) -> int:
    return sum(
        len(_standing_notices(connection)) + len(_stopped_adds(connection, running))
        for connection, _ in engine.each_connection()
    )


def _standing_notices(connection: Connection) -> list[Notice]:
    stored = notices.read_notices(connection)
    return [notice for notice in stored if not notice.path or os.path.exists(notice.path)]


def _stopped_adds(connection: Connection, running: Addition | None) -> list[Addition]:
    return [own for own in notices.unfinished_adds(connection) if own != running]


def add_notices(engine: Engine, work: str, new: Collection[tuple[str, str | None]]) -> None:
    """Keep lines for the page, each perhaps with a transcript that waits for a yes."""
    with _first_writer(engine) as connection:
        notices.add_notices(connection, [Notice(*own, work) for own in new])


def dismiss_stale(engine: Engine, work: str) -> None:
    """Drop what some work said before, since it is about to say what still holds."""
    with _first_writer(engine) as connection:
        stored = notices.read_notices(connection)
        notices.dismiss(connection, [notice.line for notice in stored if notice.work == work])


def dismiss_mended(engine: Engine, paths: Collection[Path], since: Collection[str]) -> None:
    """Drop the earlier notices about files that have now been added. ``since`` are the new ones."""
    with _first_writer(engine) as connection:
        known = {own.path for own in read_recordings(connection).values()}
        stale = [
            notice.line
            for notice in notices.read_notices(connection)
            if notice.line not in since and notice.path
            if notice.path in paths
            or (str(notice.path) in known and {*notice.path.parents} & {*paths})
        ]
        notices.dismiss(connection, stale)


def dismiss(engine: Engine, lines: Collection[str]) -> None:
    for connection in _writers(engine):
        notices.dismiss(connection, lines)


def note_unfinished_add(engine: Engine, asked: Addition, *, is_unfinished: bool) -> None:
    with _first_writer(engine) as connection:
        notices.note_unfinished_add(connection, asked, is_unfinished=is_unfinished)


def read_takes(engine: Engine, name: str) -> list[bytes]:
    for connection, _ in engine.each_connection():
        if name in takes.spoken_queries(connection):
            return takes.read_takes(connection, name)
    raise StddbError(f"no spoken query is called {name!r}")


def keep_takes(engine: Engine, name: str, sounds: Sequence[bytes], was_called: str) -> None:
    for connection in _writers(engine):
        takes.write_takes(connection, name, sounds, was_called)


def rename_spoken_query(engine: Engine, old: str, new: str) -> None:
    """Have the marks of a query that is not kept follow it."""
    for connection in _writers(engine):
        with transaction(connection):
            takes.follow(connection, old, new)


def _writers(engine: Engine) -> Iterator[Connection]:
    for database in engine.databases():
        with engine.writing(database) as (connection, _):
            yield connection


@contextmanager
def _first_writer(engine: Engine) -> Iterator[Connection]:
    with engine.writing(engine.databases()[0]) as (connection, _):
        yield connection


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
