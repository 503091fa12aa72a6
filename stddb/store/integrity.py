"""Verify the shards: by their checksums, and against the tables."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import duckdb
import numpy as np

from stddb.errors import explain
from stddb.layers.indexes import array_names
from stddb.layers.lattices import word_code
from stddb.layers.phone_text import TEXT
from stddb.layers.shard_rows import Layer, Piece
from stddb.layers.voices import WORD_RULES
from stddb.phonetics.normalisation import readings
from stddb.runtime.progress import a_few
from stddb.store import settings, shards, vacuum
from stddb.store.bundles import DamagedError, Header, read_array, read_headers
from stddb.store.codecs import DERIVED
from stddb.store.connection import Connection, quoted, release_memory, scalar
from stddb.store.corrected import corrected_transcripts
from stddb.store.reader import Reader
from stddb.store.recordings import read_recordings
from stddb.store.transcripts import Transcript

_SPANS = "stddb_index.spans JOIN stddb_index.shards USING (shard_id)"
# Each query gives the recordings whose rows in a table are not those of their shards.
_TALLY = """
    SELECT DISTINCT recording_id FROM ({table}) t FULL JOIN ({index}) i
        USING (recording_id, channel)
    SEMI JOIN recordings USING (recording_id)
    WHERE t.tally IS DISTINCT FROM i.tally ORDER BY 1
"""
_SEGMENTS = _TALLY.format(
    table="""SELECT recording_id, channel, round(sum(end_s - start_s) * 1000 / $1) AS tally
        FROM segments GROUP BY ALL""",
    index=f"""SELECT recording_id, channel, sum(spans.length) AS tally
        FROM {_SPANS} WHERE layer = 'sound' GROUP BY ALL""",
)
_ARCS = _TALLY.format(
    table="""SELECT recording_id, channel, count(*) + 1 AS tally
        FROM stddb_index.arcs WHERE source = 'network' GROUP BY ALL""",
    index=f"""SELECT recording_id, channel, sum(spans.length) AS tally
        FROM {_SPANS} WHERE layer = 'phone_lattices' GROUP BY ALL""",
)
_OVERLAPPING = f"""
    SELECT DISTINCT shard_id FROM {_SPANS}
    QUALIFY first_row < 0 OR spans.length < 1 OR first_row + spans.length
        > lead(first_row, 1, shards.length) OVER (PARTITION BY shard_id ORDER BY first_row)
"""


class Damage(NamedTuple):
    line: str
    bundle: str | None = None
    shard_id: int | None = None
    table: str | None = None  # that cannot be read
    unindexed: tuple[str, ...] = ()  # recordings whose sound is not what it should be


def find_damage(connection: Connection) -> list[Damage]:
    """Tables are compared with the shards only once both can be read.

    Call it outside a transaction, which the first unreadable block would abort.
    """
    damage = [*_unreadable_tables(connection), *_damaged_bundles(connection)]
    return damage or list(_disagreements(connection))


def _unreadable_tables(connection: Connection) -> Iterator[Damage]:
    query = """
        SELECT schema_name, table_name FROM duckdb_tables()
        WHERE database_name = current_database() AND NOT (
            schema_name = 'stddb_index' AND table_name IN (SELECT bundle FROM stddb_index.arrays)
        )
        ORDER BY ALL
    """
    for schema, name in connection.execute(query).fetchall():
        try:
            scalar(
                connection, f"SELECT max(hash(*COLUMNS(*))) FROM {quoted(schema)}.{quoted(name)}"
            )
        except duckdb.Error as error:
            table = name if schema == "main" else f"{schema}.{name}"
            yield Damage(f"the table {table} cannot be read ({explain(error)})", table=table)
        release_memory(connection)


def _damaged_bundles(connection: Connection) -> Iterator[Damage]:
    headers = read_headers(connection)
    query = """
        SELECT shard_id, any_value(layer), any_value(shards.length),
            list(DISTINCT recording_id ORDER BY recording_id) FILTER (recording_id IS NOT NULL)
        FROM stddb_index.shards FULL JOIN stddb_index.spans USING (shard_id) GROUP BY 1 ORDER BY 1
    """
    overlapping = {shard_id for (shard_id,) in connection.execute(_OVERLAPPING).fetchall()}
    kinds = settings.get(connection, "frame_kinds") or []
    for shard_id, layer, length, names in connection.execute(query).fetchall():
        arrays = headers.pop(bundle := shards.bundle_of(shard_id), {})
        cause = _fault(connection, arrays)
        if (
            layer is None
            or shard_id in overlapping
            or not _fits(arrays, Layer(layer), length, kinds)
        ):
            cause = cause or f"{bundle} is not as the tables describe it"
        if cause:
            yield Damage(
                f"{cause}; it holds the {layer or 'rows'} of {a_few(names or ())}", bundle, shard_id
            )
    described = settings.get(connection, "front_end")
    needed = ["hashing", *["model"] * bool(described["model"])] if described else []
    for bundle in sorted({*headers, *needed}):
        arrays = headers.get(bundle, {})
        if cause := _fault(connection, arrays) if arrays else f"the {bundle} is missing":
            yield Damage(cause, bundle)


def _fault(connection: Connection, headers: dict[str, Header]) -> str | None:
    try:
        for header in headers.values():
            if header.codec != DERIVED:
                read_array(connection, header)
    except DamagedError as error:
        return error.cause
    finally:
        release_memory(connection)
    return None


def _fits(headers: dict[str, Header], layer: Layer, length: int, kinds: list[str]) -> bool:
    rows, index = array_names(layer, kinds, headers)
    return headers.keys() == {*rows, *index} and all(headers[n].shape[0] == length for n in rows)


def _disagreements(connection: Connection) -> Iterator[Damage]:
    def names(query: str, *parameters: object) -> tuple[str, ...]:
        return tuple(name for (name,) in connection.execute(query, parameters).fetchall())

    front_end = settings.read_settings(connection).front_end
    if front_end and (unindexed := names(_SEGMENTS, front_end.frame_ms)):
        yield Damage(f"segments and the index differ for {a_few(unindexed)}", unindexed=unindexed)
    for table, differing in (
        ("lattice_arcs", names(_ARCS)),
        ("phones", _differing_phones(connection)),
        ("words", _differing_words(connection)),
    ):
        if differing:
            yield Damage(f"{table} and the index differ for {a_few(differing)}")


def _differing_phones(connection: Connection) -> list[str]:
    query = "SELECT recording_id, count(*) FROM phones GROUP BY 1"
    surplus = Counter(dict(connection.execute(query).fetchall()))
    for layer in (Layer.PHONES, Layer.WORDS):
        for piece in _pieces(connection, layer):
            surplus[piece.recording_id] -= int(np.count_nonzero(piece.rows[TEXT]))
    return _live(connection, {name for name, count in surplus.items() if count})


def _differing_words(connection: Connection) -> list[str]:
    """Return the recordings whose corrected words are not those in the index."""

    def said(pieces: list[Piece]) -> bytes:
        labels = np.concatenate(
            [np.zeros(0, np.int64), *(piece.rows["labels"] for piece in pieces)]
        )
        return np.sort(labels[labels != 0]).tobytes()

    indexed = defaultdict(list)
    for piece in _pieces(connection, Layer.WORD_LATTICES):
        indexed[piece.recording_id, piece.channel, piece.source].append(piece)
    differing = set()
    is_strict = settings.get(connection, "word_rules") == WORD_RULES
    for transcript in corrected_transcripts(connection, None):
        found = said(pieces := indexed.pop(transcript[:3], []))
        is_same = found == said(transcript.lattice_pieces())
        if not is_same and (is_strict or not _agrees_by_any_rules(transcript, pieces)):
            differing.add(transcript.recording_id)
    return _live(connection, differing | {name for name, *_ in indexed})


def _agrees_by_any_rules(transcript: Transcript, pieces: list[Piece]) -> bool:
    """Return whether each plain word is in the index, and each word of the index is at a word's
    time.
    """
    if not pieces:
        return False
    labels, starts_ms = (
        np.concatenate([p.rows[n] for p in pieces]) for n in ("labels", "starts_ms")
    )
    texts = (word.text.lower() for word in transcript.words)
    plain = [t for t in texts if re.fullmatch("[a-z]+", t) and readings(t)[0] == [t]]
    if not np.isin([word_code(text) for text in plain], labels).all():
        return False
    if transcript.lattice:
        return True
    times_ms = np.rint(1000 * np.array([word[1:3] for word in transcript.words]))
    before = np.searchsorted(times_ms[:, 0], spoken_ms := starts_ms[labels != 0], "right") - 1
    reached_ms = np.maximum.accumulate(times_ms[:, 1])
    is_at_a_word = (spoken_ms < reached_ms[before]) | (spoken_ms == times_ms[before, 0])
    return bool(((before >= 0) & is_at_a_word).all())


def _pieces(connection: Connection, layer: Layer) -> Iterator[Piece]:
    for size in shards.shard_sizes(connection, layer):
        yield from shards.read_pieces(connection, layer, size.shard_id)


def _live(connection: Connection, names: set[str]) -> list[str]:
    return sorted(names.intersection(read_recordings(connection)))


def find_faults(reader: Reader, connection: Connection) -> list[str]:
    """Return a line for each fault, and delete the copies in the cache that are damaged."""
    lines = [damage.line for damage in find_damage(connection)]
    reader.verify_cache()
    if reader.file.read_only and vacuum.owes_purging(connection):  # a writer does it on closing
        lines.append(
            "what was deleted is still in its bytes; open the file alone, with room for a copy"
        )
    return lines
