"""Workers open the database read-only from a shared folder, and each answers some queries."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pyarrow as pa

from stddb.cluster.workers import workers_at
from stddb.errors import StddbError
from stddb.parallel import even_slices
from stddb.search.queries import Options, Query, Spoken
from stddb.search.searcher import search
from stddb.store.file import DatabaseFile
from stddb.store.reader import Reader

_QUERIES_A_TASK = 200  # a task opens the file afresh, so that no worker is left holding it
_TASKS_A_THREAD = 2  # at the least


def search_on_workers(
    scheduler: str, file: DatabaseFile, reader: Reader, queries: list[Query], options: Options
) -> list[pa.Table | StddbError]:
    if not file.read_only:
        raise StddbError(f"{file.name}: workers can share it only if it is opened read-only")
    shared, sent = (file.path, reader.identity()), list(map(_with_full_paths, queries))
    with workers_at(scheduler) as workers:
        workers.on_each(_search, *shared, [], options)
        tasks = max(_TASKS_A_THREAD * workers.threads(), len(sent) // _QUERIES_A_TASK + 1)
        calls = ((*shared, sent[share], options) for share in even_slices(len(sent), tasks))
        return [answer for answers in workers.in_order(_search, calls) for answer in answers]


def _with_full_paths(query: Query) -> Query:
    if not isinstance(query, Spoken):
        return query
    return query._replace(
        takes=tuple(t.absolute() if isinstance(t, Path) else t for t in query.takes)
    )


def _search(
    path: Path, identity: object, queries: list[Query], options: Options
) -> list[pa.Table | StddbError]:
    with _opened(path) as reader:
        if reader.identity() != identity:
            raise StddbError(f"{path}: another database has that path there")
        return search(reader, [(query, options) for query in queries])


@contextmanager
def _opened(path: Path) -> Iterator[Reader]:
    if not path.is_file():
        raise StddbError(f"it cannot see {path}; workers need the database at the same path")
    with closing(DatabaseFile(path, read_only=True)) as file, closing(Reader(file)) as reader:
        yield reader
