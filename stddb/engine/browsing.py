"""What a reader looks at besides hits: the collection, and a recording's words and loudness."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from stddb.audio.clock import Interval
from stddb.engine import speakers
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting.transcripts import Document
from stddb.features.quantise import restore_values
from stddb.formats.annotations import grouped
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts
from stddb.layers.front_end import MFCC
from stddb.models.catalogue import BUNDLED
from stddb.runtime.arrays import Floats
from stddb.runtime.progress import a_few, log
from stddb.search.access.examples import span_places
from stddb.search.query import Span
from stddb.speakers.turns import Turn, TurnLookup, tells_who
from stddb.store.coverage import SourcedWord, readable_words
from stddb.store.gaps import REDACTED, read_gaps, with_gaps
from stddb.store.metadata import metadata_columns
from stddb.store.recordings import read_recordings, recording_path, unchanged_audio
from stddb.store.redactions import read_redactions
from stddb.store.takes import spoken_queries
from stddb.store.turns import read_turns

MOST_VALUES = 200  # of a column, to choose among


def overview(engine: Engine) -> dict[str, Any]:
    """Return the size, the saved runs, the watch list, and each column's commonest values."""
    facts, columns, connection = engine.summary(), engine.columns(), engine.for_tables()
    counts = {
        n: Counter(columns[n].values()) for n in (*metadata_columns(connection), "recording_id")
    }
    terms = connection.sql("SELECT DISTINCT term FROM terms ORDER BY 1").fetchall()
    return {
        **{name: facts[name] for name in ("recordings", "duration_s")},
        "runs": [] if "databases" in facts else facts["runs"],
        "spoken": [] if "databases" in facts else spoken_queries(connection),
        "has_phones": any(layer["layer"] == "phones" for layer in facts["layers"]),
        "has_weak_model": facts.get("model") == BUNDLED,
        "columns": {
            n: sorted(v or "" for v, _ in c.most_common(MOST_VALUES)) for n, c in counts.items()
        },
        "speakers": speakers.commonest(engine, MOST_VALUES),
        "terms": [term for (term,) in terms],
    }


def recording(engine: Engine, recording_id: str) -> dict[str, Any]:
    with engine.holding(recording_id) as (reader, plain_id):
        if plain_id not in (corpus := reader.corpus()).durations_s:
            raise StddbError(f"no recording {recording_id!r}")
        channels = sorted(corpus.tracks_of(plain_id) or [1])
        with reader.borrow() as connection:
            closed = read_redactions(connection, [plain_id]).get(plain_id, [])
    return {"duration_s": corpus.durations_s[plain_id], "channels": channels, "redactions": closed}


def audio_of(
    engine: Engine, recording_id: str, audio_root: Path | None
) -> tuple[Path, list[Interval]]:
    """Return a recording's file, and the spans that must not be played."""
    with engine.holding(recording_id) as (reader, plain_id), reader.borrow() as connection:
        recording_path(connection, plain_id)
        stored = read_recordings(connection, [plain_id])[plain_id]
        closed = read_redactions(connection, [plain_id]).get(plain_id, [])
    return unchanged_audio(stored, audio_root), closed


def with_gaps_in(engine: Engine, span: Span, words: list[SourcedWord]) -> list[SourcedWord]:
    """Return a span's words, with a sign wherever some are missing."""
    with engine.holding(span.recording_id) as (reader, plain_id), reader.borrow() as connection:
        gaps = read_gaps(connection, [plain_id]).get(plain_id, [])
    within = [g for g in gaps if g.word.end_s > span.start_s and g.word.start_s < span.end_s]
    channels = (
        {None, *(word.channel for word, _ in words)} if span.channel is None else {span.channel}
    )
    return with_gaps(words, [g for g in within if g.word.text == REDACTED or g.word[0] in channels])


def transcripts(engine: Engine, among: Collection[str] | None) -> list[Document]:
    """Return the transcripts of those recordings, or of all. It says which have none."""
    columns, found = engine.columns(), []
    names = sorted(columns["recording_id"] if among is None else engine.named(among))
    described, locate = metadata_columns(engine.for_tables()), engine.locator()
    places = {name: locate(name) if locate else ("", name) for name in names}
    for database, held in grouped((places[name][0], name) for name in names).items():
        with engine.reading(database) as reader, reader.borrow() as connection:
            plain_ids = [places[name][1] for name in held]
            words, turns = readable_words(connection, plain_ids), read_turns(connection, plain_ids)
            gaps = read_gaps(connection, plain_ids)
        for name in held:
            if said := words.get(places[name][1]):
                said = with_gaps(said, gaps.get(places[name][1], []))
                said = _with_speakers(said, turns.get(places[name][1], []))
                metadata = {column: columns[column][name] for column in described}
                duration_s = float(columns["duration_s"][name] or said[-1].word.end_s)
                found.append(Document(name, columns["path"][name], duration_s, metadata, said))
    if lacking := sorted({*names} - {document.recording_id for document in found}):
        line = f"no transcript of {a_few(lacking)}; 'stddb transcribe' makes one"
        if not found:
            raise StddbError(line)
        log.warning("%s", line)
    if not found:
        raise StddbError("no recording was chosen")
    return found


def _with_speakers(words: list[SourcedWord], turns: list[Turn]) -> list[SourcedWord]:
    if not tells_who(turn.speaker for turn in turns):
        return words
    lookup, named = TurnLookup(turns), []
    for word, source in words:
        speaker = lookup.speaker_of(word)
        named.append(SourcedWord(word._replace(speaker=speaker or word.speaker), source))
    return named


def energies(engine: Engine, span: Span, bars: int) -> Floats:
    """Return the energy in each of that many equal parts, from the index and not the audio."""

    def read(corpus: Corpus) -> Floats:
        excerpts = Excerpts(corpus, span_places(corpus, span._replace(recording_id=plain_id)), 0)
        loudness = np.exp(restore_values(excerpts.frames(MFCC)[:, 0]))
        shares = (excerpts.row_times_ms() / 1000 - span.start_s) / (span.end_s - span.start_s)
        parts = (shares * bars).astype(int).clip(0, bars - 1)
        return np.bincount(parts, loudness**2, bars).astype(float)

    with engine.holding(span.recording_id) as (reader, plain_id):
        return reader.retrying(read)
