"""Hits, with all that the database knows around them."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from stddb.audio.clock import Interval
from stddb.audio.files import audio_path
from stddb.errors import StddbError
from stddb.formats.nist import KeywordList
from stddb.formats.tables.judgments import verdict_at
from stddb.layers.corpus import Corpus
from stddb.runtime.columns import text_column
from stddb.runtime.grouping import grouped
from stddb.runtime.parallel import parallel_map
from stddb.search.access.speakers import speakers_at
from stddb.search.decide import EVEN_ODDS
from stddb.search.plans import gives_probabilities
from stddb.search.query import TOPIC
from stddb.search.ranked import HIT_SCHEMA, places_of
from stddb.speakers.turns import Turn
from stddb.store.member_names import DATABASE, Locator, full_id
from stddb.store.metadata import metadata_columns, read_columns
from stddb.store.reader import Reader
from stddb.store.recordings import Recording, read_recordings
from stddb.store.redactions import read_redactions
from stddb.store.turns import read_turns
from stddb.transcripts.hearing import Line, concordance
from stddb.transcripts.listener import Listener
from stddb.transcripts.replies import Moment, NextTurn, replies_to
from stddb.transcripts.unwritten import cached_words, passages_around

Row = dict[str, Any]
Value = TypeVar("Value")

_LONGEST_NAME = 60
_INTO_A_WORD_S = 0.15
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Results:
    """Except in ``hits``, a recording of an archive goes by its full id."""

    reading: Callable[[str], AbstractContextManager[Reader]]  # of a database, by its name
    title: str
    hits: pa.Table
    keywords: KeywordList | None = None
    audio_root: Path | None = None
    failures: Sequence[str] = ()  # of an archive's files, which the hits therefore lack
    listener: Listener | None = None  # whose cache may have better words than a rough guess

    @cached_property
    def rows(self) -> list[Row]:
        return [
            row | {"recording_id": full_id(row.get(DATABASE), row["recording_id"])}
            for row in self._plain_rows
        ]

    @cached_property
    def recordings(self) -> Mapping[str, Recording]:
        """A run may outlive its recordings."""
        return self._of_recordings(_recordings)

    @cached_property
    def durations_s(self) -> dict[str, float | None]:
        return self._of_recordings(_durations)

    @cached_property
    def metadata(self) -> dict[str, dict[str, Any]]:
        return self._of_recordings(_metadata)

    @cached_property
    def turns(self) -> dict[str, list[Turn]]:
        return self._of_recordings(_turns)

    @cached_property
    def redactions(self) -> dict[str, list[Interval]]:
        return self._of_recordings(_redactions)

    @cached_property
    def lines(self) -> list[Line]:
        """The words at and around each hit."""
        return self._of_rows(partial(_lines, self.listener))

    @cached_property
    def speakers(self) -> list[str | None]:
        return self._of_rows(speakers_at)

    @cached_property
    def replies(self) -> list[NextTurn | None]:
        return self._of_rows(_replies)

    @cached_property
    def marks(self) -> list[bool | None]:
        return self._of_rows(_marks)

    @cached_property
    def tell_likely(self) -> list[bool]:
        """Whether each hit's score is above a half just where the hit is likely."""
        return self._of_rows(_tell_likely)

    @cached_property
    def unlikely_queries(self) -> list[str]:
        """Those whose scores say how likely a hit is, and whose best hit is probably wrong."""
        best: dict[str, float] = {}
        for row, tells_likely in zip(self.rows, self.tell_likely, strict=True):
            if tells_likely:
                best[row["query"]] = max(row["score"], best.get(row["query"], 0.0))
        return [query for query, score in best.items() if score < EVEN_ODDS]

    def audio_path(self, recording_id: str) -> Path | None:
        stored = self.recordings[recording_id].path
        return None if stored is None else audio_path(stored, self.audio_root)

    @cached_property
    def _plain_rows(self) -> list[Row]:
        return self.hits.to_pylist()

    def _of_rows(self, read: Callable[[Reader, list[Row]], list[Value]]) -> list[Value]:
        rows = self._plain_rows
        values = dict[int, Value]()
        by_database = grouped((row.get(DATABASE, ""), n) for n, row in enumerate(rows))

        def read_from(name: str) -> None:
            with self.reading(name) as reader:
                row_numbers = by_database[name]
                values.update(
                    zip(row_numbers, read(reader, [rows[n] for n in row_numbers]), strict=True)
                )

        parallel_map(read_from, by_database)
        return [values[n] for n in range(len(rows))]

    def _of_recordings(self, read: Callable[[Reader, list[Row]], list[Value]]) -> dict[str, Value]:
        named = dict(zip(_ids(self.rows), self._of_rows(read), strict=True))
        return {name: named[name] for name in sorted(named)}


def _ids(rows: list[Row]) -> list[str]:
    return [row["recording_id"] for row in rows]


def _recordings(reader: Reader, rows: list[Row]) -> list[Recording]:
    with reader.borrow() as connection:
        known = read_recordings(connection, set(_ids(rows)))
    return [known.get(name, Recording(name)) for name in _ids(rows)]


def _durations(reader: Reader, rows: list[Row]) -> list[float | None]:
    return list(map(reader.corpus().durations_s.get, _ids(rows)))


def _metadata(reader: Reader, rows: list[Row]) -> list[dict[str, Any]]:
    with reader.borrow() as connection:
        columns = read_columns(connection, set(_ids(rows)))
        names = metadata_columns(connection)
    return [{name: columns[name].get(key) for name in names} for key in _ids(rows)]


def _turns(reader: Reader, rows: list[Row]) -> list[list[Turn]]:
    with reader.borrow() as connection:
        turns = read_turns(connection, set(_ids(rows)))
    return [turns.get(name, []) for name in _ids(rows)]


def _redactions(reader: Reader, rows: list[Row]) -> list[list[Interval]]:
    with reader.borrow() as connection:
        closed = read_redactions(connection, set(_ids(rows)))
    return [closed.get(name, []) for name in _ids(rows)]


def _lines(listener: Listener | None, reader: Reader, rows: list[Row]) -> list[Line]:
    def read(corpus: Corpus) -> list[Line]:
        places = places_of(corpus, rows)
        if listener is None:
            return concordance(reader, corpus, places)
        passages = passages_around(reader, corpus, places, listener)
        unsaved = cached_words(corpus, listener, passages)
        checkers = [own.source.name for own in listener.in_turn()]
        return concordance(reader, corpus, places, unsaved, checkers)

    lines = reader.retrying(read)
    # A saved hit keeps its words, though its recording may have gone.
    return [
        line if line.within or line.is_rough else line._replace(within=row["matched"] or "")
        for row, line in zip(rows, lines, strict=True)
    ]


def _replies(reader: Reader, rows: list[Row]) -> list[NextTurn | None]:
    """Find the replies to the ends of the hits, since a passage may have several speakers."""
    times_s = (max(row["start_s"], row["end_s"] - _INTO_A_WORD_S) for row in rows)
    pairs = zip(rows, times_s, strict=True)
    return replies_to(reader, [Moment(row["recording_id"], s, row["channel"]) for row, s in pairs])


def _marks(reader: Reader, rows: list[Row]) -> list[bool | None]:
    corpus = reader.corpus()
    marks = {query: corpus.marks_of(query or "") for query in {row["query"] for row in rows}}
    return [verdict_at(marks[row["query"]], *list(row.values())[1:5]) for row in rows]


def _tell_likely(reader: Reader, rows: list[Row]) -> list[bool]:
    corpus = reader.corpus()
    return [row["method"] == TOPIC or gives_probabilities(corpus, row["method"]) for row in rows]


def as_hits(table: pa.Table, locate: Locator | None = None) -> pa.Table:
    """Return any table that gives places, with the columns of a search."""
    if missing := {"recording_id", "start_s", "end_s"} - set(table.column_names):
        raise StddbError(f"hits need a column {min(missing)!r}")
    defaults = {"query": "", "channel": 1, "score": 1.0, "decision": True}
    columns = [
        table.column(table.column_names.index(name)).cast(kind)
        if name in table.column_names
        else pa.repeat(pa.scalar(defaults.get(name), kind), len(table))
        for name, kind in zip(HIT_SCHEMA.names, HIT_SCHEMA.types, strict=True)
    ]
    hits = pa.table(columns, schema=HIT_SCHEMA)
    if locate is None:
        return hits
    names = hits["recording_id"].to_pylist()
    if DATABASE in table.column_names:
        databases = table.column(table.column_names.index(DATABASE)).to_pylist()
        names = list(map(full_id, databases, names))
    located = list(map(cache(locate), names))
    hits = hits.set_column(1, "recording_id", text_column([name for _, name in located]))
    return hits.append_column(DATABASE, text_column([database for database, _ in located]))


def file_name(text: str) -> str:
    """Safe on every system, and never a way out of its folder."""
    kept = (c if unicodedata.category(c)[0] in "LMN" or c in "-._" else "_" for c in text)
    name = (
        "".join(kept)
        .encode()[: 2 * _LONGEST_NAME]
        .decode(errors="ignore")[:_LONGEST_NAME]
        .strip(".-")
    )
    return f"_{name}" if not name or _RESERVED.fullmatch(name) else name


def distinct_paths(folder: Path, recording_ids: Collection[str], ending: str) -> dict[str, Path]:
    """Return a file of its own for each recording. An id's slashes make folders."""
    names = distinct("/".join(map(file_name, name.split("/"))) for name in recording_ids)
    return {own: folder / (name + ending) for own, name in zip(recording_ids, names, strict=True)}


def distinct(names: Iterable[str]) -> list[str]:
    """Numbered where they would clash, even on a disk that ignores case."""
    taken: dict[str, str] = {}
    for name in names:
        forms = (f"{name}-{n}" if n > 1 else name for n in range(1, len(taken) + 2))
        free = next(form for form in forms if form.casefold() not in taken)
        taken[free.casefold()] = free
    return list(taken.values())
