"""Write what was heard as new shards of the index."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from stddb.layers.indexes import shard_arrays
from stddb.layers.lattices import TrackLattice, phone_lattices
from stddb.layers.phone_text import phone_pieces
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer, Piece
from stddb.store import lattices, recordings, shards, transcripts
from stddb.store.connection import Connection
from stddb.store.own_columns import keeping_own_values

# A shard is built in memory. The texts' are long because their search is logarithmic.
MOST_ROWS = {
    Layer.SOUND: 500_000,
    Layer.PHONES: 4_000_000,
    Layer.WORDS: 4_000_000,
    Layer.PHONE_LATTICES: 2_000_000,
    Layer.WORD_LATTICES: 2_000_000,
}


def write_pieces(connection: Connection, settings: Settings, pieces: list[Piece]) -> None:
    """Index new pieces, and show their phones in the public table."""
    for layer in Layer:
        if of_layer := [piece for piece in pieces if piece.layer == layer]:
            write_shards(connection, settings, of_layer)
            if layer in (Layer.PHONES, Layer.WORDS):
                transcripts.write_phones(connection, of_layer, settings.speller.phones)


def write_shards(connection: Connection, settings: Settings, pieces: Iterable[Piece]) -> None:
    """Write pieces that are all of one layer."""
    for group in _shardfuls(pieces):
        arrays = shard_arrays(group, settings.hashing, len(settings.speller.phones))
        shards.write_shard(connection, group, arrays)


def write_phone_lattices(
    connection: Connection, settings: Settings, tracks: list[TrackLattice]
) -> None:
    lattices.write_lattices(connection, tracks, settings.speller.phones)
    write_pieces(connection, settings, [track.piece() for track in tracks])


def redecode(connection: Connection, settings: Settings, sound: list[Piece]) -> None:
    """Make the phones and phone lattices of whole tracks again, from their stored posteriors."""
    if sound and settings.front_end and settings.front_end.has_phones:
        with keeping_own_values(connection, {piece.recording_id for piece in sound}):
            recordings.forget_phones(connection, {(p.recording_id, p.channel) for p in sound})
            write_pieces(connection, settings, phone_pieces(settings.front_end, sound))
        tracks = phone_lattices(settings.front_end, sound, settings.lattice_density)
        write_phone_lattices(connection, settings, list(tracks))


def _shardfuls(pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    """Group pieces into shards. A track's stay together, to be read back in order."""
    group: list[Piece] = []
    total = 0
    for _, of_track in groupby(pieces, lambda piece: (piece.recording_id, piece.channel)):
        length = sum(map(len, track := list(of_track)))
        if group and total + length > MOST_ROWS[track[0].layer]:
            yield group
            group = []
            total = 0
        group += track
        total += length
    if group:
        yield group
