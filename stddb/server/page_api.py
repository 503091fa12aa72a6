"""What the page asks for besides the public API: hits in context, recordings, and exports."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa
from fastapi import APIRouter, Body, Query, Response

from stddb import request
from stddb.database import Database
from stddb.errors import StddbError
from stddb.exporting import destinations, tiers
from stddb.exporting.report import hit_cards, peaks
from stddb.exporting.results import Results, as_hits, file_name
from stddb.features.quantise import restore_values
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import MFCC
from stddb.search.access.examples import span_places, span_tracks
from stddb.search.access.frames import Excerpts
from stddb.search.access.rough_text import can_guess_words
from stddb.search.access.span_text import guessed_words
from stddb.search.queries import Span
from stddb.server import sandbox
from stddb.server.api import Seconds, as_json, clip
from stddb.server.searches import Asked
from stddb.server.state import Reading, State, Writing
from stddb.store import runs
from stddb.store.metadata import metadata_columns

_COUNTED_HITS = 2000  # more add little but their own chance
_MOST_VALUES = 200  # of a column, to choose among
_MOST_PLAYABLE = 200
_TRUE_PEAKS_S = 60.0  # beyond it, the index's own loudness is drawn, which needs no decoding
_LONGEST_TEXT_S = 300.0
router = APIRouter(prefix="/page", include_in_schema=False)
Text = Annotated[str, Body(embed=True)]


@router.get("/overview")
def overview(state: Reading) -> dict[str, Any]:
    with state.lease.database() as db:
        facts, columns, connection = db.info(), db._source.columns(), db._source.for_tables()
        return {
            "name": state.lease.path.name,
            **{name: facts[name] for name in ("recordings", "duration_s")},
            "runs": [] if "databases" in facts else facts["runs"],
            "columns": {
                name: sorted(
                    v or "" for v, _ in Counter(columns[name].values()).most_common(_MOST_VALUES)
                )
                for name in (*metadata_columns(connection), "recording_id")
            },
            "terms": [
                term
                for (term,) in connection.sql(
                    "SELECT DISTINCT term FROM terms ORDER BY 1"
                ).fetchall()
            ],
            "formats": destinations.FORMATS,
            "read_only": state.lease.read_only,
            "sees_disk": state.sees_disk,
        }


@router.get("/hits")
def hits(state: Reading, asked: Asked) -> dict[str, Any]:
    with state.lease.database() as db:
        answers = asked.answers(state, db)
        return hit_cards(_results(state, db, answers.hits, answers.failures))


@router.post("/counts")
def counts(state: Reading, asked: Asked, by: Text) -> list[tuple[str, float]]:
    """The sum of the probabilities, for each value of a column."""
    others = [own for own in asked.filter if not own.startswith(f"{by}=")]
    with state.lease.database() as db:
        if (values := db._source.columns().get(by)) is None:
            raise StddbError(f"recordings has no column {by!r}")
        found = asked.model_copy(update={"top_k": _COUNTED_HITS, "filter": others}).hits(state, db)
    totals = dict.fromkeys((value or "" for value in values.values()), 0.0)
    for row in _results(state, db, found).rows:
        totals[values.get(row["recording_id"]) or ""] += row["score"]
    return sorted(totals.items(), key=lambda pair: -pair[1])[:_MOST_VALUES]


@router.post("/sql")
def sql(state: Reading, query: Text) -> dict[str, Any]:
    with state.lease.database() as db:
        table = sandbox.run_query(db, query)
        places = ["recording_id", "start_s", "end_s"]
        is_playable = all(table.column_names.count(name) == 1 for name in places)
        answer = {"table": bytes(as_json(table).body).decode(), "failures": db.failures}
        first = table.slice(0, _MOST_PLAYABLE)
        if is_playable and not any(first[name].null_count for name in places):
            return hit_cards(_results(state, db, as_hits(first, db._source.locator()))) | answer
        return answer


@router.get("/recording")
def recording(state: Reading, recording_id: str) -> dict[str, Any]:
    with state.lease.database() as db, db._source.holding(recording_id) as (reader, own_id):
        corpus = reader.corpus()
        if own_id not in corpus.durations_s:
            raise StddbError(f"no recording {recording_id!r}")
        channels = sorted(corpus.tracks_of.get(own_id, [1]))
        return {"duration_s": corpus.durations_s[own_id], "channels": channels}


@router.get("/peaks")
def waveform(
    state: Reading,
    recording_id: str,
    start_s: Seconds,
    end_s: Seconds,
    channel: int = 1,
    bars: Annotated[int, Query(ge=1, le=4000)] = 160,
) -> list[int]:
    if end_s - start_s <= _TRUE_PEAKS_S:
        samples, rate = clip(state, recording_id, start_s, end_s, channel)
        return peaks(
            np.pad(samples, (0, max(0, round((end_s - start_s) * rate) - len(samples)))), bars
        )
    with state.lease.database() as db, db._source.holding(recording_id) as (reader, own_id):
        span = Span(own_id, start_s, end_s, channel)
        return reader.retrying(lambda corpus: _stored_peaks(corpus, span, bars))


def _stored_peaks(corpus: Corpus, span: Span, bars: int) -> list[int]:
    excerpts = Excerpts(corpus, span_places(corpus, span), 0)
    loudness = np.exp(restore_values(excerpts.frames(MFCC)[:, 0]))
    shares = (excerpts.row_times_ms() / 1000 - span.start_s) / (span.end_s - span.start_s)
    columns = (shares * bars).astype(int).clip(0, bars - 1)
    return peaks(np.bincount(columns, loudness**2, bars).astype(float), bars)


@router.get("/words")
def words(
    state: Reading, recording_id: str, start_s: Seconds, end_s: Seconds, channel: int = 1
) -> dict[str, Any]:
    """Each with its start: a transcript's, or else a rough guess."""
    query = """
        SELECT start_s, word FROM words
        WHERE recording_id = ? AND start_s >= ? AND start_s < ? AND channel = ?
        QUALIFY source = min(source) OVER () ORDER BY start_s
    """
    with state.lease.database() as db, db._source.holding(recording_id) as (reader, own_id):
        span = Span(own_id, start_s, min(end_s, start_s + _LONGEST_TEXT_S), channel)
        with reader.borrow() as connection:
            corpus, written = reader.corpus(), connection.execute(query, list(span)).fetchall()
        if written or not can_guess_words(corpus) or own_id not in corpus.tracks_of:
            return {"words": written, "is_rough": False}
        guessed = reader.retrying(lambda own: guessed_words(own, span_tracks(own, span)))
    return {
        "words": [(w.start_ms / 1000, w.text) for own in guessed for w in own],
        "is_rough": True,
    }


@router.post("/export")
def export(state: Reading, asked: Asked, format: Text) -> Response:
    with state.lease.database() as db:
        return _download(_results(state, db, asked.hits(state, db)), format)


@router.get("/run")
def run(state: Reading, run: str) -> dict[str, Any]:
    with state.lease.database() as db:
        return hit_cards(_results(state, db, runs.read_run(db._handle.connection, run).hits))


@router.post("/run/export")
def export_run(state: Reading, run: str, format: Text) -> Response:
    with state.lease.database() as db:
        return _download(
            _results(state, db, runs.read_run(db._handle.connection, run).hits), format
        )


@router.post("/runs")
def save(state: Writing, asked: Asked, run: Text) -> None:
    with state.lease.database() as db:
        answers = asked.answers(state, db)
    with state.lease.database(writable=True) as db:
        request.save(db._handle, run, answers)


@router.post("/terms")
def watch(state: Writing, term: Text, is_watched: Annotated[bool, Body(embed=True)]) -> None:
    change = (
        "INSERT OR IGNORE INTO terms (term) VALUES (?)"
        if is_watched
        else "DELETE FROM terms WHERE term = ?"
    )
    with state.lease.database(writable=True) as db, db._handle.writing() as connection:
        connection.execute(change, [term])


def _results(state: State, db: Database, hits: pa.Table, failures: Sequence[str] = ()) -> Results:
    title = hits["query"][0].as_py() if len(hits) else None
    return Results(db._source.reading, title or "hits", hits, None, state.audio_root, failures)


def _download(results: Results, kind: str) -> Response:
    """What would be a folder comes as a zip file."""
    ending, name = destinations.EXTENSIONS.get(kind, ""), file_name(results.title)
    is_folder = kind == "clips" or kind in tiers.EXTENSIONS
    with tempfile.TemporaryDirectory(prefix="stddb-") as scratch:
        out = Path(scratch, "hits" if is_folder else f"hits{ending}")
        if is_folder:
            out.mkdir()
        if (problems := destinations.export(results, out, kind, None)) and kind == "clips":
            raise StddbError(problems[0])
        out = Path(shutil.make_archive(str(out), "zip", out)) if is_folder else out
        headers = {
            "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name + out.suffix)}"
        }
        return Response(out.read_bytes(), headers=headers, media_type="application/octet-stream")
