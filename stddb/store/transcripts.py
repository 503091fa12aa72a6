"""The public tables of words and phones."""

import json
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.layers.lattices import TrackLattice
from stddb.layers.phone_text import ENDS, STARTS, TEXT
from stddb.layers.shard_rows import AUDIO, NETWORK, Piece
from stddb.layers.voices import as_said, voices
from stddb.methods.lattice.graph import Lattice, joined
from stddb.phonetics.timed_words import Hypothesis, Word, one_path
from stddb.runtime.grouping import grouped
from stddb.store.connection import Connection, given, insert, insert_rows, literal, only, scalar
from stddb.store.lattices import read_word_lattices, write_lattices
from stddb.store.public_views import view_sql
from stddb.store.sources import IMPORTED

_WORD = "channel, start_s, end_s, word, confidence, speaker"
_BUCKET_S = 4  # words are fetched by such steps, so the join is small
_MOST_BUCKETS = 100  # of one span; a longer one fetches all its recording


class Transcript(NamedTuple):
    recording_id: str
    channel: int
    source: str
    words: list[Word]  # in time order
    lattice: Lattice | None = None

    def as_lattice(self) -> TrackLattice:
        return TrackLattice(*self[:3], self.lattice or one_path(self.words))

    def lattice_pieces(self) -> list[Piece]:
        """Return what expected counts come from: any lattice, and each reading that it lacks."""
        track = self.as_lattice()
        has_lattice = self.lattice is not None
        said = (as_said(voice, for_a_lattice=has_lattice) for voice in voices(self.words))
        runs = (run for own in said for run in own[has_lattice:])
        others = [track._replace(lattice=one_path(run)).piece(is_normalised=True) for run in runs]
        return [track.piece(), *others] if has_lattice else others


def read_transcripts(
    connection: Connection, among: Collection[str] | None = None
) -> list[Transcript]:
    query = f"""
        SELECT recording_id, channel, source,
            list(({_WORD}) ORDER BY start_s, end_s, rowid)
        FROM words WHERE {only(among)} GROUP BY ALL ORDER BY ALL
    """
    rows = connection.execute(query).fetchall()
    words = {row[:3]: list(map(Word._make, row[3])) for row in rows}
    lattices = {track[:3]: track.lattice for track in read_word_lattices(connection, among)}
    return [
        Transcript._make([*owner, words.get(owner, []), lattices.get(owner)])
        for owner in sorted(words.keys() | lattices.keys())
    ]


def recordings_with_imports(connection: Connection) -> set[str]:
    query = "SELECT list(DISTINCT recording_id) FROM words WHERE source = ?"
    return set(scalar(connection, query, IMPORTED) or ())


def write_phones(connection: Connection, pieces: Sequence[Piece], names: Sequence[str]) -> None:
    text, starts, ends = (
        np.concatenate([piece.rows[name] for piece in pieces]) for name in (TEXT, STARTS, ENDS)
    )
    owners = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
    columns = {
        name: pa.array([getattr(piece, name) for piece in pieces]).take(owners)
        for name in ("recording_id", "channel", "source")
    }
    columns |= {"start_s": starts / 1000, "end_s": ends / 1000, "phone": pa.array(names).take(text)}
    insert(connection, "phones", pa.table(columns).filter(text > 0))


def by_channel(
    recording_id: str, source: str, hypotheses: Iterable[Hypothesis]
) -> list[Transcript]:
    """Join the hypotheses of each channel. Words that are given twice count once."""
    transcripts = []
    for channel, parts in sorted(grouped((part.channel, part) for part in hypotheses).items()):
        distinct = dict.fromkeys(word for part in parts for word in part.words)
        words = sorted(distinct, key=lambda word: word[:3])
        lattice = None
        if any(part.lattice for part in parts):
            lattices = [p.lattice or one_path(p.words) for p in parts if p.lattice or p.words]
            lattice = joined(sorted(lattices, key=lambda part: part.times_ms[0]))
        if words or lattice:
            transcripts.append(Transcript(recording_id, channel, source, words, lattice))
    return transcripts


def write_words(connection: Connection, transcripts: Collection[Transcript]) -> None:
    """Store transcripts. Each replaces what its source said before about its channel."""
    if not transcripts:
        return
    owners = dict(zip(Transcript._fields[:3], zip(*transcripts, strict=True), strict=False))
    with given(connection, owners):
        for table in ("words", "stddb_index.arcs"):
            connection.execute(f"""
                DELETE FROM {table} t USING stddb_given g
                WHERE t.recording_id = g.recording_id AND t.channel = g.channel
                    AND t.source = g.source
            """)
    rows = [(t.recording_id, t.source, *word) for t in transcripts for word in t.words]
    insert_rows(connection, "words", ("recording_id", "source", *_WORD.split(", ")), rows)
    write_lattices(connection, [t.as_lattice() for t in transcripts if t.lattice])


def forget_word_index(connection: Connection, among: Collection[str]) -> None:
    """Delete what was made from some recordings' words: their phones, and their rows of shards."""
    for table in ("phones", "stddb_index.spans"):
        connection.execute(
            f"DELETE FROM {table} WHERE {only(among)} AND source NOT IN {AUDIO, NETWORK}"
        )


def read_words_near(
    connection: Connection, spans: Iterable[tuple[str, float, float]]
) -> dict[str, list[tuple[str, Word]]]:
    """Return each recording's words around some of its times, in order and with their sources."""
    whole: set[str] = set()
    buckets: dict[str, set[int]] = {}
    for name, start_s, end_s in spans:
        steps = range(int(start_s // _BUCKET_S) - 1, int(end_s // _BUCKET_S) + 2)
        if len(steps) > _MOST_BUCKETS:
            whole.add(name)
        else:
            buckets.setdefault(name, set()).update(steps)
    # Literals, since a list of them prunes the scan, and binding a table would import pandas.
    keys = json.dumps([f"{step} {name}" for name, steps in buckets.items() for step in steps])
    is_near = " OR ".join(
        f"concat(floor({time} / {_BUCKET_S})::BIGINT, ' ', recording_id) IN (FROM near)"
        for time in ("start_s", "end_s")
    )
    every_step = ", ".join(map(str, {0}.union(*buckets.values())))
    query = f"""
        WITH near AS (SELECT unnest({literal(keys)}::JSON::VARCHAR[]))
        SELECT recording_id, source, {_WORD} FROM (
            SELECT recording_id, source, {_WORD}, rowid AS place FROM words
            WHERE {only({*whole, *buckets})} AND isfinite(end_s - start_s) AND (
                {only(whole)} OR floor(start_s / {_BUCKET_S}) IN ({every_step})
                    OR floor(end_s / {_BUCKET_S}) IN ({every_step})
            )
        ) WHERE {only(whole)} OR {is_near}
        ORDER BY recording_id, start_s, end_s, place
    """
    rows = connection.execute(query).fetchall()
    return grouped((row[0], (row[1], Word._make(row[2:]))) for row in rows)


def distinct_words(connection: Connection) -> dict[str, int]:
    """Return every word that a source wrote or a person typed, and how often."""
    typed = f"SELECT text FROM ({view_sql(connection, 'corrections')})"
    every = f"SELECT word FROM words UNION ALL {typed}"
    return dict(connection.execute(f"SELECT word, count(*) FROM ({every}) GROUP BY 1").fetchall())


def count_words(connection: Connection) -> dict[str, dict[str, int]]:
    """Return how many words each source has in each recording."""
    query = "SELECT recording_id, source, count(*) FROM words GROUP BY ALL ORDER BY ALL"
    counts = grouped((row[0], row[1:]) for row in connection.execute(query).fetchall())
    return {name: dict(by_source) for name, by_source in counts.items()}


def recordings_with_words(connection: Connection) -> list[str]:
    """Return those that have any words, or that had some when they were last indexed."""
    query = f"""
        SELECT recording_id FROM words
        UNION SELECT recording_id FROM stddb_index.arcs WHERE source != '{NETWORK}'
        UNION SELECT recording_id FROM phones WHERE source != '{NETWORK}'
        UNION SELECT recording_id FROM ({view_sql(connection, "corrections")})
    """
    return [name for (name,) in connection.execute(query).fetchall()]
