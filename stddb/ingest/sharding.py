"""Keep the shards of the index: write new ones, merge small ones, and drop dead rows."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby

import numpy as np

from stddb.features.quantise import restore_values
from stddb.layers.front_end import MFCC
from stddb.layers.indexes import shard_arrays
from stddb.layers.lattices import TrackLattice, phone_lattices
from stddb.layers.phone_text import WordSpeller
from stddb.layers.pieces import Layer, Piece
from stddb.layers.settings import Settings
from stddb.methods.dtw import gaussian
from stddb.store import lattices, shards, transcripts
from stddb.store.connection import Connection
from stddb.store.settings import (
    changing_index,
    frames_at_last_fit,
    write_gaussian,
    write_lattice_density,
)
from stddb.store.shards import ShardSize
from stddb.store.transcripts import Transcript

MOST_ROWS = dict.fromkeys(Layer, 4_000_000) | {Layer.SOUND: 500_000}
_ALWAYS_MERGED = 1 / 64  # of a full shard
_GROWTH = 2
_GAUSSIAN_SAMPLE = 15_000


def write_pieces(connection: Connection, settings: Settings, pieces: list[Piece]) -> None:
    """Index new pieces, and show their phones in the public table."""
    for layer in Layer:
        for group in _shardfuls(piece for piece in pieces if piece.layer == layer):
            _write_shard(connection, settings, group)
            if layer in (Layer.PHONES, Layer.WORDS):
                transcripts.write_phones(connection, group, settings.speller.phones)


def word_pieces(settings: Settings, written: list[Transcript]) -> list[Piece]:
    speller = WordSpeller(settings.speller)
    written = [voice for transcript in written for voice in transcript.voices()]
    spelt = [Piece(Layer.WORDS, *t[:3], 0, speller.lay_out(t.words)) for t in written if t.words]
    return spelt + [transcript.as_lattice().piece() for transcript in written]


def write_phone_lattices(
    connection: Connection, settings: Settings, tracks: list[TrackLattice]
) -> None:
    lattices.write_lattices(connection, tracks, settings.speller.phones)
    write_pieces(connection, settings, [track.piece() for track in tracks])


def redecode_lattices(connection: Connection, settings: Settings) -> None:
    """From the stored posteriors, at the density of these settings."""
    write_lattice_density(connection, settings.lattice_density)
    shards.drop_layer(connection, Layer.PHONE_LATTICES)
    lattices.forget_phone_lattices(connection)
    if settings.front_end is None or not settings.front_end.hears_phones:
        return
    for size in shards.shard_sizes(connection, Layer.SOUND):
        sound = shards.read_pieces(connection, Layer.SOUND, size.shard_id)
        tracks = phone_lattices(settings.front_end, sound, settings.lattice_density)
        write_phone_lattices(connection, settings, list(tracks))


def respell_words(connection: Connection, settings: Settings) -> None:
    """Queries and transcripts must be spelt alike, so a new speller rebuilds this layer."""
    shards.drop_layer(connection, Layer.WORDS)
    shards.drop_layer(connection, Layer.WORD_LATTICES)
    transcripts.forget_spelt_phones(connection)
    written = transcripts.read_transcripts(connection)
    write_pieces(connection, settings, word_pieces(settings, written))


def rebuild_layer(connection: Connection, settings: Settings, layer: Layer) -> None:
    """Index a layer's stored rows afresh, in as few shards as will hold them."""
    _rewrite(connection, settings, layer, shards.shard_sizes(connection, layer))


def compact(connection: Connection, settings: Settings) -> None:
    """Merge shards of like size, so that a row is rewritten only a few times in its life."""
    for layer in Layer:
        for group in _merge_groups(shards.shard_sizes(connection, layer), MOST_ROWS[layer]):
            if len(group) > 1 or group[0].live < group[0].length:
                with changing_index(connection):
                    _rewrite(connection, settings, layer, group)


def refit_gaussian(connection: Connection, *, always: bool = False) -> None:
    """Learn the mixture again whenever the corpus has doubled.

    Its posteriors are not stored but computed from the MFCCs, so old and new frames always agree.
    """
    sizes = shards.shard_sizes(connection, Layer.SOUND)
    total = sum(size.length for size in sizes)
    if total == 0 or (total < _GROWTH * frames_at_last_fit(connection) and not always):
        return
    step = -(-total // _GAUSSIAN_SAMPLE)
    sample = [shards.shard_array(connection, size.shard_id, MFCC)[::step].copy() for size in sizes]
    weights = gaussian.fit(restore_values(np.concatenate(sample)))
    with changing_index(connection):
        write_gaussian(connection, weights, total)


def _merge_groups(sizes: list[ShardSize], most: int) -> list[list[ShardSize]]:
    groups: list[list[ShardSize]] = []
    total = 0
    for size in sorted(sizes, key=lambda size: size.live):
        is_alike = size.live <= max(_GROWTH * total, _ALWAYS_MERGED * most)
        if not (groups and is_alike and total + size.live <= most):
            groups.append([])
            total = 0
        groups[-1].append(size)
        total += size.live
    return groups


def _rewrite(
    connection: Connection, settings: Settings, layer: Layer, old: list[ShardSize]
) -> None:
    shard_ids = sorted(size.shard_id for size in old)
    pieces = chain.from_iterable(shards.read_pieces(connection, layer, n) for n in shard_ids)
    for group in _shardfuls(pieces):
        _write_shard(connection, settings, group)
    shards.drop_shards(connection, shard_ids)


def _write_shard(connection: Connection, settings: Settings, pieces: list[Piece]) -> None:
    arrays = shard_arrays(pieces, settings.hashing, len(settings.speller.phones))
    shards.write_shard(connection, pieces, arrays)


def _shardfuls(pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    """A track's pieces stay together, so that they can be read back in order."""
    group: list[Piece] = []
    total = 0
    for _, own in groupby(pieces, lambda piece: (piece.recording_id, piece.channel)):
        length = sum(map(len, track := list(own)))
        if group and total + length > MOST_ROWS[track[0].layer]:
            yield group
            group, total = [], 0
        group += track
        total += length
    if group:
        yield group
