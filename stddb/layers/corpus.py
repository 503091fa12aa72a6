"""A corpus as a search sees it: shards of arrays, and whose rows they are.

A *track* is one channel of one recording. Tracks are numbered in name order, so that ties break
the same way however the corpus is sharded.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.arrays import Array, Ints
from stddb.layers.pieces import Layer
from stddb.layers.settings import Settings

_TRACK_SHIFT = 32


class Spans(NamedTuple):
    """The live rows of a shard, in order."""

    firsts: Ints
    lengths: Ints
    tracks: Ints
    starts_ms: Ints

    @property
    def bounds(self) -> Ints:
        return np.stack([self.firsts, self.firsts + self.lengths], axis=1)

    def holding(self, rows: Ints) -> Ints:
        """The span of each row, or -1."""
        before = np.searchsorted(self.firsts, rows, "right") - 1
        return np.where(rows < (self.firsts + self.lengths)[before], before, -1)


@dataclass(frozen=True)
class Shard:
    spans: Spans
    array: Callable[[str], Array]
    derived: dict[str, Array] = field(default_factory=dict)  # a cache for searches


class Timeline(NamedTuple):
    """All the spans of sound, by track and time."""

    keys: Ints
    shards: Ints
    spans: Spans

    def before(self, tracks: Ints, times_ms: Ints) -> Ints:
        """The last span to start by each time. It may be another track's."""
        keys = tracks << _TRACK_SHIFT | times_ms
        return (np.searchsorted(self.keys, keys, "right") - 1).clip(0)


@dataclass(frozen=True)
class Corpus:
    settings: Settings
    tracks: list[tuple[str, int]]  # recording_id and channel
    shards: dict[Layer, list[Shard]]
    word_sources: list[frozenset[str]]  # of each track
    durations_s: dict[str, float]  # of each recording that is searched

    def among(self, recording_ids: Collection[str] | None) -> "Corpus":
        if recording_ids is None:
            return self
        chosen = np.array([name in recording_ids for name, _ in self.tracks], bool)

        def narrowed(shard: Shard) -> Shard:
            kept = chosen[shard.spans.tracks]
            return replace(shard, spans=Spans(*(column[kept] for column in shard.spans)))

        shards = {
            layer: [shard for shard in map(narrowed, shards) if len(shard.spans.firsts)]
            for layer, shards in self.shards.items()
        }
        durations_s = {name: s for name, s in self.durations_s.items() if name in recording_ids}
        return replace(self, shards=shards, durations_s=durations_s)

    @cached_property
    def timeline(self) -> Timeline:
        parts = [shard.spans for shard in self.shards[Layer.SOUND]]
        spans = Spans(*map(np.concatenate, zip(*parts, strict=True)))
        shards = np.repeat(np.arange(len(parts)), [len(part.firsts) for part in parts])
        keys = spans.tracks << _TRACK_SHIFT | spans.starts_ms
        order = np.argsort(keys)
        return Timeline(keys[order], shards[order], Spans(*(column[order] for column in spans)))

    @cached_property
    def track_columns(self) -> tuple[pa.Array, pa.Array]:
        names, channels = [name for name, _ in self.tracks], [channel for _, channel in self.tracks]
        return pa.array(names, pa.string()), pa.array(channels, pa.int32())

    @cached_property
    def tracks_of(self) -> dict[str, dict[int, int]]:
        """For each recording, the track of each channel."""
        tracks: dict[str, dict[int, int]] = {}
        for track, (recording_id, channel) in enumerate(self.tracks):
            tracks.setdefault(recording_id, {})[channel] = track
        return tracks
