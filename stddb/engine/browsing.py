"""What a reader looks at besides hits: the collection, and a recording's words and loudness."""

from collections import Counter
from typing import Any

import numpy as np

from stddb.arrays import Floats
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.features.quantise import restore_values
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import MFCC
from stddb.search.access.examples import span_places, span_tracks
from stddb.search.access.frames import Excerpts
from stddb.search.access.rough_text import can_guess_words
from stddb.search.access.span_text import guessed_words
from stddb.search.query import Span
from stddb.store.metadata import metadata_columns
from stddb.store.recordings import recording_path

MOST_VALUES = 200  # of a column, to choose among
_WORDS = """
    SELECT start_s, word FROM words
    WHERE recording_id = ? AND start_s >= ? AND start_s < ? AND channel = ?
    QUALIFY source = min(source) OVER () ORDER BY start_s
"""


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
        "columns": {
            n: sorted(v or "" for v, _ in c.most_common(MOST_VALUES)) for n, c in counts.items()
        },
        "terms": [term for (term,) in terms],
    }


def recording(engine: Engine, recording_id: str) -> dict[str, Any]:
    with engine.holding(recording_id) as (reader, plain_id):
        if plain_id not in (corpus := reader.corpus()).durations_s:
            raise StddbError(f"no recording {recording_id!r}")
        channels = sorted(corpus.tracks_of.get(plain_id, [1]))
        return {"duration_s": corpus.durations_s[plain_id], "channels": channels}


def stored_path(engine: Engine, recording_id: str) -> str:
    with engine.holding(recording_id) as (reader, plain_id), reader.borrow() as connection:
        if (path := recording_path(connection, plain_id)) is None:
            raise StddbError(f"no audio was added for {recording_id!r}")
        return path


def words(engine: Engine, span: Span) -> dict[str, Any]:
    """Return each word with its start: a transcript's, or else a rough guess."""
    with engine.holding(span.recording_id) as (reader, plain_id):
        span = span._replace(recording_id=plain_id)
        with reader.borrow() as connection:
            corpus, written = reader.corpus(), connection.execute(_WORDS, list(span)).fetchall()
        if written or not can_guess_words(corpus) or plain_id not in corpus.tracks_of:
            return {"words": written, "is_rough": False}
        guessed = reader.retrying(lambda corpus: guessed_words(corpus, span_tracks(corpus, span)))
    return {
        "words": [(w.start_ms / 1000, w.text) for part in guessed for w in part],
        "is_rough": True,
    }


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
