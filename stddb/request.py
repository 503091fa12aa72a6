"""From a caller's queries and options to one table of hits, saved if that was asked."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from stddb.errors import StddbError, first_line
from stddb.formats.nist import KeywordList
from stddb.open_database import OpenDatabase
from stddb.progress import log
from stddb.search import batch, process_pool
from stddb.search.queries import Options, Query
from stddb.store import recordings, runs


class Answers(NamedTuple):
    answered: list[str]  # the names of the queries that had no problem
    options: Options
    hits: pa.Table
    problems: list[StddbError]


def ask(
    handle: OpenDatabase,
    queries: list[Query],
    given: Mapping[str, Any],
    where: str | None = None,
    scheduler: str | None = None,
) -> Answers:
    options = Options.parse({**given, "among": _among(handle, given.get("among"), where)})
    requests = [(query, options) for query in queries]
    if scheduler is None:
        answers = process_pool.search(handle.reader, requests)
    else:
        from stddb.cluster.queries import search_on_workers

        answers = search_on_workers(scheduler, handle.reader, requests)
    found = [(q, a) for q, a in zip(queries, answers, strict=True) if isinstance(a, pa.Table)]
    return Answers(
        [query.name for query, _ in found],
        options,
        pa.concat_tables([table for _, table in found] or [batch.no_hits()]),
        [answer for answer in answers if isinstance(answer, StddbError)],
    )


def save(
    handle: OpenDatabase, run: str, answers: Answers, keywords: KeywordList | None = None
) -> None:
    with handle.writing() as connection:
        runs.check_unused(connection, run)
        contents = runs.Run(answers.answered, asdict(answers.options), answers.hits, keywords)
        runs.save_run(connection, run, contents)


def _among(handle: OpenDatabase, among: Any, where: str | None) -> Any:
    if isinstance(among, duckdb.DuckDBPyRelation):
        among = [row[0] for row in among.fetchall()]
    if where is None:
        return among
    try:
        chosen = recordings.select_recordings(handle.with_functions, where)
    except duckdb.Error as error:
        raise StddbError(f"where {where!r}: {first_line(error)}") from error
    if not chosen:
        log.warning("no recording satisfies %s", where)
    return (
        chosen if among is None else set(chosen) & (Options.parse({"among": among}).among or set())
    )
