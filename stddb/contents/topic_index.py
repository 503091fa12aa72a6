"""A file's passages with their embeddings and stems. They are made when first needed."""

import logging
import threading
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from stddb.contents.topic_passages import passages_of, stem_codes
from stddb.models.checkpoints import GRANITE
from stddb.models.text_encoder import WIDTH, text_encoder
from stddb.runtime.arrays import Array, Bools, Floats, Ints
from stddb.runtime.progress import Progress, log
from stddb.store.reader import Reader
from stddb.store.table_cache import TOPICS, TableCache, digest
from stddb.store.text_versions import TextGroup, text_groups, unindexed_version
from stddb.transcripts.sentences import read_sentences

_RULES = 1, GRANITE.revision  # the first goes up whenever passages or stems are made otherwise
_SCHEMA = pa.schema(
    {
        "recording_id": pa.string(),
        "channel": pa.int32(),
        "start_s": pa.float64(),
        "end_s": pa.float64(),
        "digest": pa.string(),  # of the text
        "codes": pa.binary(),  # of the embedding, a byte a dimension
        "stems": pa.binary(),
    }
)
_LEAST_SHOWN_S = 1800  # of recordings, for their embedding to be worth a progress bar
_building = threading.Lock()
# By their texts' digests, so that after a correction only its own passages are embedded again.
_latest_codes: WeakKeyDictionary[Reader, dict[str, bytes]] = WeakKeyDictionary()


@dataclass(frozen=True)
class TopicIndex:
    table: pa.Table

    @cached_property
    def rows_of(self) -> dict[str, slice]:
        """Each recording's passages, which follow each other."""
        rows: dict[str, slice] = {}
        for n, name in enumerate(self.recording_ids):
            rows[name] = slice(rows[name].start if name in rows else n, n + 1)
        return rows

    @cached_property
    def recording_ids(self) -> list[str]:
        return self.table["recording_id"].to_pylist()

    @cached_property
    def places(self) -> Floats:
        """Shape (3, passages): channels, starts and ends."""
        return np.array([self.table[name].to_pylist() for name in _SCHEMA.names[1:4]], float)

    @cached_property
    def embeddings(self) -> Floats:
        rows = self._values("codes", np.int8).reshape(-1, WIDTH).astype(np.float32)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    @cached_property
    def lengths(self) -> Ints:
        """In stems."""
        return np.array([len(stems) // 4 for stems in self.table["stems"].to_pylist()], int)

    def counts(self, stems: Sequence[int]) -> Floats:
        """Return shape (stems, passages)."""
        codes, rows = self._postings
        counts = np.zeros((len(stems), len(self.table)))
        for n, stem in enumerate(np.array(stems, np.uint32)):
            found = rows[codes.searchsorted(stem) : codes.searchsorted(stem, "right")]
            counts[n] = np.bincount(found, minlength=len(self.table))
        return counts

    def among(self, recording_ids: Collection[str]) -> Bools:
        is_chosen = np.zeros(len(self.table), bool)
        for name in self.rows_of.keys() & recording_ids:
            is_chosen[self.rows_of[name]] = True
        return is_chosen

    def shared_s(
        self, recording_id: str, channel: int, start_s: float, end_s: float
    ) -> tuple[slice, Floats]:
        """Return a recording's rows, and how much of a span each of them has."""
        rows = self.rows_of.get(recording_id, slice(0))
        channels, starts_s, ends_s = self.places[:, rows]
        shared_s = np.minimum(ends_s, end_s) - np.maximum(starts_s, start_s)
        return rows, shared_s.clip(0) * (channels == channel)

    @cached_property
    def _postings(self) -> tuple[Ints, Ints]:
        rows = np.arange(len(self.table), dtype=np.uint64).repeat(self.lengths)
        pairs = np.sort(self._values("stems", np.uint32).astype(np.uint64) << 32 | rows)
        return (pairs >> 32).astype(np.uint32), pairs.astype(np.int32)

    def _values(self, column: str, kind: type) -> Array:
        return np.frombuffer(b"".join(self.table[column].to_pylist()), kind)


def topic_index(reader: Reader) -> TopicIndex:
    """Return the index of the text as it is now, and embed whatever the cache lacks."""
    with _building:
        derived = reader.corpus().derived
        with reader.borrow() as connection:
            version = unindexed_version(connection)
        if TopicIndex not in derived or derived[TopicIndex][0] != version:
            derived[TopicIndex] = version, TopicIndex(_table(reader))
        return derived[TopicIndex][1]


def unembedded_s(reader: Reader) -> float:
    """Return how long the recordings are that ``topic_index`` would have to embed."""
    if TopicIndex in reader.corpus().derived:
        return 0.0
    return reader.corpus().seconds({name for own in _cached(reader)[1] for name in own[0]})


def _cached(reader: Reader) -> tuple[dict[str, pa.Table], list[TextGroup]]:
    """Return the tables that the cache has, by their versions; and the groups that it lacks."""
    with reader.borrow() as connection:
        groups = text_groups(connection)
    tables = {own.version: _cache(reader, own).get(_RULES) for own in groups}
    missing = [own for own in groups if tables[own.version] is None]
    return {version: table for version, table in tables.items() if table is not None}, missing


def _table(reader: Reader) -> pa.Table:
    tables, missing = _cached(reader)
    known = _latest_codes.get(reader, {})
    seconds = [reader.corpus().seconds({*own.recording_ids}) for own in missing]
    is_shown = sum(seconds) > _LEAST_SHOWN_S and log.isEnabledFor(logging.INFO)
    with Progress("Reading for topics", sum(seconds), shown=is_shown) as bar:
        for group, own_s in zip(missing, seconds, strict=True):
            tables[group.version] = _embedded(reader, group, known)
            # A redaction meanwhile must not leave its passages in the cache.
            with reader.borrow() as connection:
                if text_groups(connection, group.recording_ids) == [group]:
                    _cache(reader, group).put(_RULES, tables[group.version])
            bar.advance(own_s)
    table = pa.concat_tables([_SCHEMA.empty_table(), *tables.values()])
    digests, codes = (table[name].to_pylist() for name in ("digest", "codes"))
    _latest_codes[reader] = dict(zip(digests, codes, strict=True))
    return table


def _embedded(reader: Reader, group: TextGroup, known: Mapping[str, bytes]) -> pa.Table:
    said = read_sentences(reader, group.recording_ids, with_signs=True)
    passages = [(name, own) for name, sentences in said.items() for own in passages_of(sentences)]
    texts = {digest(passage.text): passage.text for _, passage in passages}
    new = [key for key in texts if key not in known]
    embeddings = text_encoder().embed([texts[key] for key in new])
    codes = dict(zip(new, map(_quantised, embeddings), strict=True))
    rows = []
    for name, passage in passages:
        key = digest(passage.text)
        stems = np.array(stem_codes(passage.text), np.uint32).tobytes()
        row = name, *passage[:3], key, codes.get(key) or known[key], stems
        rows.append(dict(zip(_SCHEMA.names, row, strict=True)))
    return pa.Table.from_pylist(rows, _SCHEMA)


def _quantised(embedding: Floats) -> bytes:
    return np.rint(127 * embedding / np.abs(embedding).max()).astype(np.int8).tobytes()


def _cache(reader: Reader, group: TextGroup) -> TableCache:
    return TableCache(reader.file.path, TOPICS, group.version)
