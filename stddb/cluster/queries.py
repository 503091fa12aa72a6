"""Workers open the database read-only from a shared folder, and each answers some queries."""

from collections.abc import Sequence
from pathlib import Path

from stddb.cluster.workers import workers_at
from stddb.errors import StddbError
from stddb.runtime.parallel import even_slices
from stddb.search.process_pool import reply
from stddb.search.query import Query, Spoken
from stddb.search.ranked import Ranked
from stddb.search.scope import Request
from stddb.store.reader import Reader

_QUERIES_A_TASK = 200
_TASKS_A_THREAD = 2  # at the least


def rank_on_workers(
    scheduler: str, reader: Reader, requests: Sequence[Request]
) -> list[Ranked | StddbError]:
    if not reader.file.read_only:
        raise StddbError(f"{reader.file.name}: workers can share it only if it is opened read-only")
    shared = reader.file.path, reader.identity()
    sent = [request._replace(query=_with_full_paths(request.query)) for request in requests]
    with workers_at(scheduler) as workers:
        workers.on_each(reply, *shared, [])
        tasks = max(_TASKS_A_THREAD * workers.threads(), len(sent) // _QUERIES_A_TASK + 1)
        calls = ((*shared, sent[share]) for share in even_slices(len(sent), tasks))
        return [answer for replied in workers.in_order(reply, calls) for answer in replied.told()]


def _with_full_paths(query: Query) -> Query:
    if not isinstance(query, Spoken):
        return query
    takes = (take.absolute() if isinstance(take, Path) else take for take in query.takes)
    return query._replace(takes=tuple(takes))
