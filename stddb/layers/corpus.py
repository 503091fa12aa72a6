"""A corpus as a search sees it: shards of arrays, and whose rows they are.

A *track* is one channel of one recording. Tracks are numbered in name order, so that ties break
the same way however the corpus is sharded.
"""

from bisect import bisect, bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from stddb.formats.tables.judgments import Judgment, query_key
from stddb.layers.frame_codes import StoredFrames
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer
from stddb.phonetics.languages import language_code
from stddb.runtime.arrays import Array, Bools, Ints, concatenated_ranges
from stddb.scoring.hits import Hits

_TRACK_SHIFT = 32

Remember = Callable[[object, Callable[[], pa.Table]], pa.Table]


@dataclass(frozen=True)
class Spans:
    """The live rows of a shard, in order."""

    firsts: Ints
    lengths: Ints
    tracks: Ints
    starts_ms: Ints

    def __iter__(self) -> Iterator[Ints]:
        return iter((self.firsts, self.lengths, self.tracks, self.starts_ms))

    @cached_property
    def bounds(self) -> Ints:
        return np.stack([self.firsts, self.firsts + self.lengths], axis=1)

    @cached_property
    def row_count(self) -> int:
        return int(self.lengths.sum())

    @cached_property
    def runs(self) -> Ints:
        """The bounds, with spans that touch joined."""
        lows, highs = self.bounds.T
        gaps = lows[1:] != highs[:-1]
        return np.stack([lows[np.append(True, gaps)], highs[np.append(gaps, True)]], axis=1)

    def mask(self, rows: int) -> Bools:
        sizes = np.diff(self.runs.ravel(), prepend=0, append=rows)
        return np.repeat(np.arange(len(sizes)) % 2 == 1, sizes)

    def holding(self, rows: Ints) -> Ints:
        """Return the span of each row, or -1."""
        before = np.searchsorted(self.firsts, rows, "right") - 1
        return np.where(rows < self.bounds[before, 1], before, -1)

    def of_tracks(self, tracks: Ints) -> tuple[Ints, Ints]:
        """Return, for each of the tracks and each of its spans: the former's number, and the
        bounds.
        """
        sorted_tracks, bounds = self._by_track
        lows = sorted_tracks.searchsorted(tracks)
        counts = sorted_tracks.searchsorted(tracks, "right") - lows
        return np.arange(len(tracks)).repeat(counts), bounds[concatenated_ranges(lows, counts)]

    @cached_property
    def _by_track(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.tracks, kind="stable")
        return self.tracks[order], self.bounds[order]


@dataclass(frozen=True)
class Shard:
    spans: Spans
    array: Callable[[str], Array]
    headers: Mapping[str, Any]  # of its arrays, by name
    derived: dict[str, Any] = field(default_factory=dict)  # a cache for searches

    def frames(self, kind: str) -> StoredFrames:
        if kind not in self.derived:
            self.derived[kind] = StoredFrames.of(kind, self.headers, self.array)
        return self.derived[kind]


class WordCount(NamedTuple):
    times: int
    capitals: int  # how many of those begin with one


def summed_counts(counts: Iterable[tuple[str, WordCount]]) -> dict[str, WordCount]:
    sums: dict[str, WordCount] = {}
    for word, own in counts:
        earlier = sums.get(word)
        sums[word] = WordCount(earlier[0] + own[0], earlier[1] + own[1]) if earlier else own
    return sums


class Timeline(NamedTuple):
    """All the spans of sound, by track and time."""

    keys: Ints
    shards: Ints
    spans: Spans

    def before(self, tracks: Ints, times_ms: Ints) -> Ints:
        """Return the last span to start by each time. It may be another track's."""
        keys = tracks << _TRACK_SHIFT | times_ms
        return (np.searchsorted(self.keys, keys, "right") - 1).clip(0)


@dataclass(frozen=True)
class Corpus:
    settings: Settings
    tracks: list[tuple[str, int]]  # recording_id and channel
    shards: dict[Layer, list[Shard]]
    word_sources: list[frozenset[str]]  # of each track
    durations_s: dict[str, float]  # of each recording that is searched
    judgments: dict[tuple[str, ...], list[Judgment]] = field(default_factory=dict)  # by their words
    written_languages: dict[str, str] = field(
        default_factory=dict
    )  # of recordings, by the metadata
    written_words: Callable[[], Mapping[str, WordCount]] = dict  # of all its transcripts, plainly
    respelt_words: Callable[[], Collection[str]] = set  # of the listed names that lie over those
    transcript_spans: Callable[[], Hits] = lambda: Hits.joined([])  # scored by their source's merit
    remembered: Remember = lambda question, answer: answer()  # in the cache, until it changes

    def judged_by(self, judgments: Iterable[Judgment]) -> "Corpus":
        by_words: dict[tuple[str, ...], list[Judgment]] = {}
        for judgment in judgments:
            by_words.setdefault(query_key(judgment.query), []).append(judgment)
        judged = replace(self, judgments=by_words)
        vars(judged)["derived"] = self.derived  # none of which depends on marks
        return judged

    def marks_of(self, query: str) -> list[Judgment]:
        return self.judgments.get(query_key(query), [])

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

    def seconds(self, recording_ids: Collection[str] | None = None) -> float:
        if recording_ids is None:
            return self._seconds
        return sum(length_s for name, length_s in self.durations_s.items() if name in recording_ids)

    def language_of(self, recording_id: str) -> str | None:
        written = self.written_languages.get(recording_id)
        return language_code(written) if written else None

    @cached_property
    def _seconds(self) -> float:
        return sum(self.durations_s.values())

    @cached_property
    def languages(self) -> list[str]:
        """Of the recordings that are searched, the commonest first."""
        counts = Counter(map(self.language_of, self.durations_s if self.written_languages else ()))
        return [code for code, _ in counts.most_common() if code]

    @property
    def has_typed_calibration(self) -> bool:
        """Transcripts alone are scored by weights that every database shares."""
        return "typed" in self.settings.calibration or not self.shards[Layer.PHONES]

    def rows(self, layer: Layer) -> int:
        return sum(shard.spans.row_count for shard in self.shards[layer])

    @cached_property
    def derived(self) -> dict[object, Any]:
        """A cache for searches."""
        return {}

    @cached_property
    def timeline(self) -> Timeline:
        parts = [shard.spans for shard in self.shards[Layer.SOUND]]
        spans = Spans(*map(np.concatenate, zip(*parts, strict=True)))
        shards = np.repeat(np.arange(len(parts)), [len(part.firsts) for part in parts])
        keys = spans.tracks << _TRACK_SHIFT | spans.starts_ms
        order = np.argsort(keys)
        return Timeline(keys[order], shards[order], Spans(*(column[order] for column in spans)))

    def tracks_of(self, recording_id: str) -> dict[int, int]:
        """Return the track of each of a recording's channels."""
        bounds = (
            find(self.tracks, recording_id, key=itemgetter(0)) for find in (bisect_left, bisect)
        )
        return {self.tracks[track][1]: track for track in range(*bounds)}
