"""Where everything of a database is, as plain data: all that a search needs besides the arrays."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from stddb.layers.corpus import Corpus, Shard, Spans, WordCount, summed_counts
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import AUDIO, NETWORK, Layer
from stddb.phonetics.words import split_words
from stddb.runtime.arrays import Array, Ints
from stddb.runtime.columns import as_numbers
from stddb.scoring.hits import Hits
from stddb.store.bundles import Header, read_headers
from stddb.store.connection import Connection
from stddb.store.metadata import read_languages
from stddb.store.recordings import read_durations
from stddb.store.respellings import respelt_names
from stddb.store.shards import bundle_of
from stddb.store.sources import read_spans
from stddb.store.transcripts import distinct_words

_LIVE_SPANS = "stddb_index.spans SEMI JOIN recordings USING (recording_id)"
_NO_SOURCES = frozenset[str]()

Borrow = Callable[[], AbstractContextManager[Connection]]


class Layout(NamedTuple):
    tracks: list[tuple[str, int]]
    word_sources: dict[int, list[str]]  # of the tracks that have any
    spans: Ints  # (5, spans): the shard, and then the columns of ``Spans``
    shards: list[tuple[int, str]]  # with their layers
    headers: dict[str, dict[str, Header]]  # by bundle and name
    durations_s: dict[str, float]
    languages: dict[str, str]

    @classmethod
    def read(cls, connection: Connection) -> "Layout":
        numbered = f"""(
            SELECT *, dense_rank() OVER (ORDER BY recording_id, channel) - 1 AS track
            FROM {_LIVE_SPANS}
        )"""
        columns = connection.sql(f"""
            SELECT shard_id, first_row, length, track, start_ms FROM {numbered} ORDER BY 1, 2
        """).to_arrow_table()
        tracks = f"SELECT DISTINCT recording_id, channel FROM {_LIVE_SPANS} ORDER BY ALL"
        shards = connection.execute(
            "SELECT shard_id, layer FROM stddb_index.shards ORDER BY 1"
        ).fetchall()
        sources = f"""
            SELECT track, list(DISTINCT source) FROM {numbered}
            WHERE source NOT IN ('{AUDIO}', '{NETWORK}') GROUP BY track
        """
        has_words = any(layer in (Layer.WORDS, Layer.WORD_LATTICES) for _, layer in shards)
        return cls(
            connection.execute(tracks).fetchall(),
            dict(connection.execute(sources).fetchall()) if has_words else {},
            np.stack([as_numbers(column) for column in columns.columns]),
            shards,
            read_headers(connection),
            read_durations(connection),
            read_languages(connection),
        )

    def corpus(
        self,
        settings: Settings,
        array: Callable[[Mapping[str, Header], str], Array],
        borrow: Borrow,
    ) -> Corpus:
        """Arrays and transcripts are read only when a search asks for them."""
        (owners, *columns) = self.spans
        shards = {layer: list[Shard]() for layer in Layer}
        for shard_id, layer in self.shards:
            rows = slice(*np.searchsorted(owners, [shard_id, shard_id + 1]))
            if rows.start < rows.stop:
                named = self.headers.get(bundle_of(shard_id), {})
                spans = Spans(*(column[rows] for column in columns))
                shards[Layer(layer)].append(Shard(spans, cache(partial(array, named)), named))
        sources = [_NO_SOURCES] * len(self.tracks)
        for track, own_sources in self.word_sources.items():
            sources[track] = frozenset(own_sources)
        return Corpus(
            settings,
            self.tracks,
            shards,
            sources,
            self.durations_s,
            written_languages=self.languages,
            written_words=cache(partial(self._written_words, borrow)),
            respelt_words=cache(partial(self._respelt_words, borrow)),
            transcript_spans=cache(partial(self._transcript_spans, borrow)),
        )

    def _written_words(self, borrow: Borrow) -> dict[str, WordCount]:
        with borrow() as connection:
            texts = distinct_words(connection)
        return summed_counts(
            (word, WordCount(times, times * text[:1].isupper()))
            for text, times in texts.items()
            for word in split_words(text)
        )

    def _respelt_words(self, borrow: Borrow) -> set[str]:
        with borrow() as connection:
            return {word for name in respelt_names(connection) for word in split_words(name)}

    def _transcript_spans(self, borrow: Borrow) -> Hits:
        if not self.word_sources:
            return Hits.joined([])
        with borrow() as connection:
            return read_spans(connection, {self.tracks[n]: n for n in self.word_sources})
