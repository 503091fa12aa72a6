"""The public tables of words and phones."""

import json
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.formats.annotations import grouped
from stddb.layers.lattices import TrackLattice
from stddb.layers.phone_text import ENDS, STARTS, TEXT
from stddb.layers.shard_rows import Piece
from stddb.layers.voices import as_said, voices
from stddb.methods.lattice.graph import Lattice, joined
from stddb.phonetics.timed_words import Hypothesis, Word, one_path
from stddb.store.connection import Connection, given, insert, literal, scalar
from stddb.store.coverage import MERIT
from stddb.store.lattices import read_word_lattices, write_lattices
from stddb.store.recordings import only

IMPORTED = "import"
_PLACES = (
    '[{"place": "INT", "recording_id": "TEXT", "channel": "INT", '
    '"start_s": "DOUBLE", "end_s": "DOUBLE", "hit_s": "DOUBLE[]"}]'
)


class TrackSpan(NamedTuple):
    recording_id: str
    channel: int
    start_s: float
    end_s: float
    hit_s: tuple[float, float] | None = None  # a span beside it, whose words are left out


class Transcript(NamedTuple):
    recording_id: str
    channel: int
    source: str
    words: list[Word]  # in time order
    lattice: Lattice | None = None

    def as_lattice(self) -> TrackLattice:
        return TrackLattice(*self[:3], self.lattice or one_path(self.words))

    def lattice_pieces(self) -> list[Piece]:
        """What expected counts are taken from: its lattice, or each way to read each voice."""
        track = self.as_lattice()
        if self.lattice:
            return [track.piece()]
        runs = (run for voice in voices(self.words) for run in as_said(voice))
        return [track._replace(lattice=one_path(run)).piece(is_normalised=True) for run in runs]


def by_channel(
    recording_id: str, source: str, hypotheses: Iterable[Hypothesis]
) -> list[Transcript]:
    """Words that are given twice count once."""
    transcripts, said = [], sorted(hypotheses, key=lambda hypothesis: hypothesis.channel)
    for channel, utterances in (
        (key, list(spoken)) for key, spoken in groupby(said, lambda u: u.channel)
    ):
        words = sorted(
            dict.fromkeys(w for part in utterances for w in part.words), key=lambda w: w[:3]
        )
        lattice = None
        if any(part.lattice for part in utterances):
            parts = [
                part.lattice or one_path(part.words)
                for part in utterances
                if part.lattice or part.words
            ]
            lattice = joined(sorted(parts, key=lambda part: part.times_ms[0]))
        if words or lattice:
            transcripts.append(Transcript(recording_id, channel, source, words, lattice))
    return transcripts


def write_words(connection: Connection, transcripts: Collection[Transcript]) -> None:
    """Each replaces what its source said before about its channel."""
    if not transcripts:
        return
    owners = dict(zip(Transcript._fields[:3], zip(*transcripts, strict=True), strict=False))
    with given(connection, owners):
        for table in ("words", "phones", "stddb_index.arcs", "stddb_index.spans"):
            connection.execute(f"""
                DELETE FROM {table} t USING stddb_given g
                WHERE t.recording_id = g.recording_id AND t.channel = g.channel
                    AND t.source = g.source
            """)
    rows = [(t.recording_id, t.source, *word) for t in transcripts for word in t.words]
    names = (
        "recording_id",
        "source",
        "channel",
        "start_s",
        "end_s",
        "word",
        "confidence",
        "speaker",
    )
    if rows:
        insert(connection, "words", dict(zip(names, zip(*rows, strict=True), strict=True)))
    write_lattices(connection, [t.as_lattice() for t in transcripts if t.lattice])


def read_transcripts(
    connection: Connection, among: Collection[str] | None = None
) -> list[Transcript]:
    query = f"""
        SELECT recording_id, channel, source,
            list((channel, start_s, end_s, word, confidence, speaker)
                ORDER BY start_s, end_s, rowid)
        FROM words WHERE {only(among)} GROUP BY ALL ORDER BY ALL
    """
    rows = connection.execute(query).fetchall()
    words = {row[:3]: list(map(Word._make, row[3])) for row in rows}
    lattices = {track[:3]: track.lattice for track in read_word_lattices(connection, among)}
    return [
        Transcript._make([*owner, words.get(owner, []), lattices.get(owner)])
        for owner in sorted(words.keys() | lattices.keys())
    ]


def read_plain_words(
    connection: Connection, recording_id: str, channel: int
) -> dict[str, list[Word]]:
    """Return a track's transcripts by their sources, but for those that are lattices."""
    track = f"recording_id = {literal(recording_id)} AND channel = {channel:d}"
    query = f"""
        SELECT source, channel, start_s, end_s, word, confidence, speaker FROM words
        WHERE {track} AND source NOT IN (SELECT source FROM stddb_index.arcs WHERE {track})
        ORDER BY start_s, end_s, rowid
    """
    return grouped((row[0], Word(*row[1:])) for row in connection.execute(query).fetchall())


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


def forget_spelt_phones(connection: Connection) -> None:
    connection.execute("DELETE FROM phones WHERE source != 'network'")


def words_at(connection: Connection, places: Sequence[TrackSpan]) -> list[str | None]:
    """What was written at each, by the best source that has any words there."""
    # Literals, since a list of them prunes the scan, and binding a table would import pandas.
    names = ", ".join(map(literal, {place.recording_id for place in places}))
    rows = json.dumps([{"place": n, **place._asdict()} for n, place in enumerate(places)])
    # Pairing by the second keeps the join small however long a recording is.
    seconds = {s for p in places for s in range(int(p.start_s) - 2, int(p.end_s) + 1)}
    query = f"""
        WITH places AS (
            SELECT *, unnest(range(floor(start_s)::BIGINT - 2, floor(end_s)::BIGINT + 1)) AS second
            FROM (SELECT unnest(from_json({literal(rows)}, '{_PLACES}'), recursive := true))
        ), near AS MATERIALIZED (
            SELECT recording_id, channel, source, start_s, end_s, word FROM words
            WHERE recording_id IN ({names}) AND floor(start_s)::BIGINT IN {tuple(seconds)}
        ), written AS (
            SELECT place, source, string_agg(word, ' ' ORDER BY w.start_s, word) AS text
            FROM near w JOIN places p
                ON w.recording_id = p.recording_id AND w.channel = p.channel
                AND floor(w.start_s)::BIGINT = second
            WHERE {_is_at("p.start_s", "p.end_s")}
                AND (hit_s IS NULL OR NOT {_is_at("hit_s[1]", "hit_s[2]")})
            GROUP BY ALL
        )
        SELECT place, arg_max(text, {MERIT}) FROM written GROUP BY place
    """
    found = dict(connection.execute(query).fetchall())
    return [found.get(place) for place in range(len(places))]


def _is_at(start: str, end: str) -> str:
    """Return SQL for whether the word ``w`` and that span share half of the shorter's time."""
    shared = f"least(w.end_s, {end}) - greatest(w.start_s, {start})"
    return f"({shared} >= least(w.end_s - w.start_s, {end} - {start}) / 2)"
