"""Members that have the same model and layers, as one corpus with the shards of them all.

So a search shortlists over the whole, and rescores only the best. No database is opened unless
its cache lacks an array, or its transcripts are needed.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import accumulate
from typing import TypeVar

import duckdb
import pyarrow as pa

from stddb.archive.snapshot import Snapshot
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus, Shard, Spans, WordCount, summed_counts
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer
from stddb.runtime.arrays import Array
from stddb.runtime.columns import text_column
from stddb.runtime.grouping import grouped
from stddb.scoring.hits import Hits
from stddb.store.bundles import Header
from stddb.store.codecs import DERIVED
from stddb.store.connection import Connection
from stddb.store.layout import Borrow
from stddb.store.member_names import DATABASE, Member
from stddb.store.settings import read_settings
from stddb.store.shard_arrays import ShardArrays

_SEPARATOR = "\0"  # no file's name has it, and it sorts first
_MOST_BYTES_COPIED_AT_ONCE = 64 << 20

Result = TypeVar("Result")


class MemberFault(Exception):
    """Its ``__cause__`` is one member's fault. No query is to blame, so it is no StddbError."""

    def __init__(self, member: Member) -> None:
        self.member = member


@contextmanager
def blaming(member: Member) -> Iterator[None]:
    try:
        yield
    except (StddbError, duckdb.Error, OSError) as error:
        raise MemberFault(member) from error


def joined_id(database: str, recording_id: str) -> str:
    return f"{database}{_SEPARATOR}{recording_id}"


def with_own_ids(hits: pa.Table) -> pa.Table:
    """Return the hits of a joined corpus with their plain ids, and their databases."""
    parts = [name.partition(_SEPARATOR) for name in hits["recording_id"].to_pylist()]
    place = hits.column_names.index("recording_id")
    ids = text_column([p[2] for p in parts])
    hits = hits.set_column(place, "recording_id", ids)
    return hits.append_column(DATABASE, text_column([p[0] for p in parts]))


class Part:
    """One member. ``borrow`` opens it, and refuses if it has changed since the snapshot."""

    def __init__(self, member: Member, snapshot: Snapshot, borrow: Borrow) -> None:
        self.member = member
        self.snapshot = snapshot
        self._borrow = borrow
        self.arrays = ShardArrays(member.real_path(), borrow, caches_all=member.is_one_of_many)
        self._copying = threading.Lock()
        self._is_copied = not member.is_one_of_many

    @contextmanager
    def borrow(self) -> Iterator[Connection]:
        with blaming(self.member), self._borrow() as connection:
            yield connection

    def settings(self) -> Settings:
        with self.borrow() as connection:
            return read_settings(connection, blaming(self.member)(self.arrays.fetch))

    def array(self, headers: Mapping[str, Header], name: str) -> Array:
        with blaming(self.member):
            with self._copying:
                if not (self._is_copied or name not in headers or self.arrays.has(headers[name])):
                    self._copy_if_small()
            return self.arrays.get(headers, name)

    def _copy_if_small(self) -> None:
        """Copy a small archive into memory, or each stage of the first search would open each file
        again.
        """
        self._is_copied = True
        shards = [
            headers for b, headers in self.snapshot.layout.headers.items() if b.startswith("shard")
        ]
        stored = [
            (shard, name) for shard in shards for name in shard if shard[name].codec != DERIVED
        ]
        if sum(shard[name].bytes for shard, name in stored) <= _MOST_BYTES_COPIED_AT_ONCE:
            with self._borrow():
                for shard, name in stored:
                    self.arrays.get(shard, name)


class Joined:
    """It stands in for a ``Reader``. Its ids are those of ``joined_id``."""

    def __init__(self, parts: Sequence[Part]) -> None:
        """Join parts, which are in the order of their names."""
        self.parts = {part.member.name: part for part in parts}
        self.array_count = sum(
            len(headers) for p in parts for headers in p.snapshot.layout.headers.values()
        )
        self._owners: dict[int, Part] = {}  # by the identity of a shard's headers

    @property
    def has_corpus(self) -> bool:
        return "_corpus" in vars(self)

    def corpus(self) -> Corpus:
        return self._corpus

    def retrying(self, read: Callable[[Corpus], Result]) -> Result:
        return read(self._corpus)

    def fill_cache(self, wanted: Iterable[tuple[Shard, str]]) -> None:
        by_part = grouped((self._owners[id(s.headers)], (s.headers, name)) for s, name in wanted)
        for part, arrays in by_part.items():
            with blaming(part.member):
                part.arrays.fill(arrays)

    def by_file(self, recording_ids: Iterable[str]) -> Iterator[tuple[Borrow, dict[str, str]]]:
        for database, names in grouped(
            (n.partition(_SEPARATOR)[0], n) for n in recording_ids
        ).items():
            yield self.parts[database].borrow, {n: n.partition(_SEPARATOR)[2] for n in names}

    @cached_property
    def _corpus(self) -> Corpus:
        """The longest member gives the settings. Only its Gaussian mixture is its own."""
        parts = list(self.parts.values())
        settings = max(parts, key=lambda p: sum(p.snapshot.layout.durations_s.values())).settings()
        corpora = [p.snapshot.layout.corpus(settings, p.array, p.borrow) for p in parts]
        firsts = [0, *accumulate(len(corpus.tracks) for corpus in corpora)]
        named = list(zip(self.parts, corpora, firsts, strict=False))
        self._owners = {
            id(headers): p for p in parts for headers in p.snapshot.layout.headers.values()
        }
        return Corpus(
            settings,
            [
                (joined_id(name, plain_id), channel)
                for name, c, _ in named
                for plain_id, channel in c.tracks
            ],
            {
                layer: [_moved(shard, first) for _, c, first in named for shard in c.shards[layer]]
                for layer in Layer
            },
            [sources for corpus in corpora for sources in corpus.word_sources],
            {
                joined_id(name, plain_id): s
                for name, c, _ in named
                for plain_id, s in c.durations_s.items()
            },
            written_languages={
                joined_id(name, plain_id): language
                for name, corpus, _ in named
                for plain_id, language in corpus.written_languages.items()
            },
            written_words=cache(partial(_written_words, corpora)),
            respelt_words=cache(lambda: {w for own in corpora for w in own.respelt_words()}),
            transcript_spans=cache(partial(_transcript_spans, corpora, firsts)),
        ).judged_by(
            mark._replace(recording_id=joined_id(name, mark.recording_id))
            for name, part in self.parts.items()
            for mark in part.snapshot.judgments
        )


def _moved(shard: Shard, first_track: int) -> Shard:
    firsts, lengths, tracks, starts_ms = shard.spans
    return replace(shard, spans=Spans(firsts, lengths, tracks + first_track, starts_ms))


def _written_words(corpora: list[Corpus]) -> dict[str, WordCount]:
    return summed_counts(own for corpus in corpora for own in corpus.written_words().items())


def _transcript_spans(corpora: list[Corpus], firsts: list[int]) -> Hits:
    spans = zip((corpus.transcript_spans() for corpus in corpora), firsts, strict=False)
    return Hits.joined(hits._replace(tracks=hits.tracks + first) for hits, first in spans)
