"""The engine of one database file."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from stddb.audio.files import AudioPath
from stddb.cluster.queries import rank_on_workers
from stddb.contents import schemas
from stddb.engine.answering import Rankings
from stddb.engine.base import Engine, Searcher
from stddb.engine.files import Chosen, opened_file
from stddb.errors import StddbError
from stddb.search import plans, process_pool
from stddb.search.options import SearchOptions, chosen_recordings
from stddb.search.query import Query
from stddb.search.scope import Request
from stddb.search.udfs import functions
from stddb.store import public_views
from stddb.store.connection import Connection
from stddb.store.integrity import find_faults
from stddb.store.open_file import OpenFile
from stddb.store.reader import Reader, Searchable
from stddb.store.summary import summary


class FileEngine(Engine):
    results = functions.RESULTS | schemas.RESULTS
    id_column = "recording_id"

    def __init__(self, path: Path, *, read_only: bool, reader: Reader | None = None) -> None:
        self._open = opened_file(path, read_only=read_only, reader=reader)
        self.file = self._open.file
        self.reader = self._open.reader
        super().__init__(path, self._open.cursors, read_only=read_only)

    def databases(self) -> list[str]:
        return [""]

    def chosen_in_each(self, among: Collection[str] | None) -> list[Chosen]:
        known = self.reader.corpus().durations_s
        ids = [name for name in known if among is None or name in among]
        return [Chosen("", ids)] if ids or among is None else []

    def locate(self, recording_id: str) -> tuple[str, str]:
        if recording_id not in self.reader.corpus().durations_s:
            raise StddbError(f"no recording {recording_id!r}: see the recordings table")
        return "", recording_id

    def reading(self, database: str) -> AbstractContextManager[Reader]:
        return nullcontext(self.reader)

    def opened(self, database: str) -> AbstractContextManager[OpenFile]:
        self.check_writable()
        return nullcontext(self._open)

    def homes(self, files: list[AudioPath]) -> dict[str, list[AudioPath]]:
        return {"": files}

    def corpora(self) -> list[Searchable]:
        return [self.reader]

    def corpus_ids(self, among: Collection[str]) -> set[str]:
        return set(among)

    def with_own_ids(self, rows: pa.Table) -> pa.Table:
        return rows

    def summary(self) -> dict[str, Any]:
        return summary(self.connection)

    def faults(self) -> list[str]:
        with self._open.writers_lock:
            return find_faults(self.reader, self.connection)

    def close(self, *, keeps_reader: bool = False) -> None:
        with self._open.writers_lock:
            super().close()
            self._open.close(keeps_reader=keeps_reader)

    @contextmanager
    def _ranking(self, queries: Sequence[Query], options: SearchOptions) -> Iterator[Searcher]:
        options = options | {"among": self.chosen(chosen_recordings(options), options["where"])}
        scheduler = options["scheduler"]
        if scheduler is None:
            yield Searcher(options, self._rank_here, [])
        else:
            yield Searcher(options, partial(rank_on_workers, scheduler, self.reader), [])

    def _rank_here(self, requests: Sequence[Request]) -> Rankings:
        helpers = process_pool.helper_count(self.reader, requests)
        if helpers:
            return process_pool.rank(self.reader, requests, helpers)
        return plans.rank(self.reader, requests)

    def _define(self, connection: Connection) -> None:
        self._functions.define(connection, "file_views.sql", public_views.create_views)

    def _answer_stage(self, function: str, rows: list[functions.Arguments]) -> list[Any]:
        return functions.answer(self.reader, function, rows)
