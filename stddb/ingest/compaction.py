"""Merge small shards, drop dead rows and renew stale shards, each step in its own transaction."""

import numpy as np

from stddb.features.quantise import restore_values
from stddb.ingest import shard_writer
from stddb.layers.front_end import MFCC
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw import gaussian
from stddb.runtime.progress import Progress
from stddb.store import shards
from stddb.store.connection import Connection
from stddb.store.settings import (
    changing_index,
    frames_at_last_fit,
    unfinished_rebuild,
    write_gaussian,
)
from stddb.store.shards import ShardSize

_ALWAYS_MERGED = 1 / 64  # of a full shard
_NEARLY_FULL = 0.75
_MOST_WAITING = 32  # shards
_MOST_TINY = 4
_GROWTH = 2
_GAUSSIAN_SAMPLE = 15_000


def compact(connection: Connection, settings: Settings, *, progress: bool = False) -> None:
    """Merge shards of like size, so that a row is rewritten only a few times in its life.

    This also finishes any rebuild that was cut short.
    """
    last_stale, _ = unfinished_rebuild(connection)
    sizes = shards.sizes_by_layer(connection)
    for layer in Layer:
        due = [
            group
            for group in _merge_groups(sizes[layer], layer)
            if _is_worth_merging(group, layer)
            or any(size.live < size.length for size in group)
            or (layer == Layer.SOUND and any(size.shard_id <= last_stale for size in group))
        ]
        is_shown = progress and last_stale > 0 and layer == Layer.SOUND
        with Progress("Rebuilding", len(due), shown=is_shown) as bar:
            for group in due:
                _rewrite(connection, settings, layer, group)
                bar.advance(1)
        if due:  # sound that is decoded again changes the later layers
            sizes = shards.sizes_by_layer(connection)


def merge_full(connection: Connection, settings: Settings) -> None:
    """Do only the merges that will not have to be done again, in the course of a long ``add``."""
    for layer, sizes in shards.sizes_by_layer(connection).items():
        for group in _merge_groups(sizes, layer):
            is_full = (
                sum(size.live for size in group) >= _NEARLY_FULL * shard_writer.MOST_ROWS[layer]
            )
            if len(group) >= (2 if is_full else _MOST_WAITING):
                _rewrite(connection, settings, layer, group)


def refit_gaussian(connection: Connection) -> None:
    """Learn the mixture again whenever the corpus has doubled.

    Its posteriors are not stored but computed from the MFCCs, so old and new frames always agree.
    """
    total = sum(size.live for size in shards.shard_sizes(connection, Layer.SOUND))
    if total == 0 or total < _GROWTH * frames_at_last_fit(connection):
        return
    sample = shards.sample_frames(connection, MFCC, -(-total // _GAUSSIAN_SAMPLE))
    # Sorted, so that the order in which files were added does not matter.
    weights = gaussian.fit(restore_values(sample[np.lexsort(sample.T)]))
    with changing_index(connection):
        write_gaussian(connection, weights, total)


def _is_worth_merging(group: list[ShardSize], layer: Layer) -> bool:
    """Return whether to merge a group now.

    A few tiny shards may wait, or each small ``add`` would spend most of its time here.
    """
    others = sum(size.live for size in group[:-1])
    return len(group) > _MOST_TINY or others > _ALWAYS_MERGED * shard_writer.MOST_ROWS[layer]


def _merge_groups(sizes: list[ShardSize], layer: Layer) -> list[list[ShardSize]]:
    """Return the groups of shards to merge, each from its smallest to its largest."""
    groups: list[list[ShardSize]] = []
    total = 0
    most = shard_writer.MOST_ROWS[layer]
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
    shard_ids = sorted(s.shard_id for s in old)
    (last_stale, _) = unfinished_rebuild(connection)
    with changing_index(connection):
        pieces = [piece for n in shard_ids for piece in shards.read_pieces(connection, layer, n)]
        shard_writer.write_shards(connection, settings, pieces)
        shards.drop_shards(connection, shard_ids)
        if layer == Layer.SOUND and shard_ids[0] <= last_stale:
            shard_writer.redecode(connection, settings, pieces)
