"""What a reader looks at besides hits: the collection, and a recording's words and loudness."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from stddb.audio.clock import Interval
from stddb.audio.files import audio_path
from stddb.engine import speakers
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting.transcripts import Document
from stddb.features.quantise import restore_values
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts
from stddb.layers.front_end import MFCC
from stddb.layers.places import Span, span_places
from stddb.models.catalogue import BUNDLED
from stddb.runtime.arrays import Floats
from stddb.runtime.progress import a_few, log
from stddb.store.imported_tiers import read_tiers
from stddb.store.metadata import metadata_columns
from stddb.store.recordings import read_recordings, unchanged_audio
from stddb.store.redactions import read_redactions
from stddb.store.takes import spoken_queries
from stddb.store.terms import read_terms
from stddb.transcripts.sentences import GAP, read_sentences

MOST_VALUES = 200  # of a column, to choose among


def overview(engine: Engine) -> dict[str, Any]:
    """Return the size, the saved runs, the watch list, and each column's commonest values."""
    facts = engine.summary()
    columns = engine.columns()
    connection = engine.for_tables()
    counts = {
        n: Counter(columns[n].values()) for n in (*metadata_columns(connection), "recording_id")
    }
    return {
        **{name: facts[name] for name in ("recordings", "duration_s")},
        "runs": facts["runs"],
        "spoken": sorted({q for own, _ in engine.each_connection() for q in spoken_queries(own)}),
        "has_phones": any(layer["layer"] == "phones" for layer in facts["layers"]),
        "has_weak_model": facts.get("model") == BUNDLED,
        "columns": {
            n: sorted(v or "" for v, _ in c.most_common(MOST_VALUES)) for n, c in counts.items()
        },
        "speakers": speakers.commonest(engine, MOST_VALUES),
        "terms": read_terms(connection),
    }


def recording(engine: Engine, recording_id: str) -> dict[str, Any]:
    with engine.holding(Span.whole(recording_id)) as (reader, (name, *_)):
        corpus = reader.corpus()
        with reader.borrow() as connection:
            closed = read_redactions(connection, [name]).get(name, [])
    channels = sorted(corpus.tracks_of(name) or [1])
    return {"duration_s": corpus.durations_s[name], "channels": channels, "redactions": closed}


def audio_of(
    engine: Engine, recording_id: str, audio_root: Path | None
) -> tuple[Path, list[Interval]]:
    """Return a recording's file, and the spans that must not be played."""
    with engine.holding(Span.whole(recording_id)) as (reader, (name, *_)), reader.borrow() as own:
        stored = read_recordings(own, [name])[name]
        closed = read_redactions(own, [name]).get(name, [])
    return unchanged_audio(stored, audio_root), closed


def described_columns(engine: Engine) -> list[str]:
    return metadata_columns(engine.for_tables())


def transcripts(
    engine: Engine,
    among: Collection[str] | None,
    audio_root: Path | None = None,
    even_without_text: Collection[str] = (),
) -> list[Document]:
    """Return the transcripts of those recordings, or of all. It says which have none."""
    columns = engine.columns()
    described = described_columns(engine)
    found = []
    lacking = []
    for reader, chosen in engine.each_file(among):
        with reader.borrow() as connection:
            tiers = read_tiers(connection, chosen.ids)
        for own_id, sentences in read_sentences(reader, chosen.ids, with_signs=True).items():
            name = chosen.full_id(own_id)
            if name not in even_without_text and all(own.source == GAP for own in sentences):
                lacking.append(name)
                continue
            metadata = {column: columns[column][name] for column in described}
            duration_s = float(columns["duration_s"][name] or max(s.end_s for s in sentences))
            path = columns["path"][name]
            if path and audio_root:
                path = str(audio_path(path, audio_root).absolute())
            own_tiers = tiers.get(own_id, [])
            found.append(Document(name, path, duration_s, metadata, sentences, own_tiers))
    if lacking:
        line = f"no transcript of {a_few(lacking)}; 'stddb transcribe' makes one"
        if not found:
            raise StddbError(line)
        log.warning("%s", line)
    if not found:
        raise StddbError("no recording was chosen")
    return found


def energies(engine: Engine, span: Span, bars: int) -> Floats:
    """Return the energy in each of that many equal parts, from the index and not the audio."""

    def read(corpus: Corpus) -> Floats:
        excerpts = Excerpts(corpus, span_places(corpus, own), 0)
        loudness = np.exp(restore_values(excerpts.frames(MFCC)[:, 0]))
        shares = (excerpts.row_times_ms() / 1000 - span.start_s) / (span.end_s - span.start_s)
        parts = (shares * bars).astype(int).clip(0, bars - 1)
        return np.bincount(parts, loudness**2, bars).astype(float)

    with engine.holding(span) as (reader, own):
        return reader.retrying(read)
