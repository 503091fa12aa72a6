"""From a caller's queries and options to one table of hits, saved if that was asked."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from stddb.errors import StddbError
from stddb.formats.nist import KeywordList
from stddb.handle import Handle
from stddb.open_archive import OpenArchive
from stddb.open_database import OpenDatabase
from stddb.search.queries import Options, Query
from stddb.store import runs
from stddb.store.member_names import DATABASE, FULL_ID, is_archive


class Answers(NamedTuple):
    answered: list[str]  # the names of the queries that had no problem
    options: Options
    hits: pa.Table
    problems: list[StddbError]
    failures: list[str]  # of an archive's files


def ask(
    handle: Handle,
    queries: list[Query],
    given: Mapping[str, Any],
    where: str | None = None,
    scheduler: str | None = None,
) -> Answers:
    options = Options.parse({**given, "among": _listed(handle, given.get("among"))})
    options, (answers, failures) = handle.search(queries, options, where, scheduler)
    found = [(q, a) for q, a in zip(queries, answers, strict=True) if isinstance(a, pa.Table)]
    return Answers(
        [query.name for query, _ in found],
        options,
        pa.concat_tables([table for _, table in found] or [handle.results["search"].empty_table()]),
        [answer for answer in answers if isinstance(answer, StddbError)],
        failures,
    )


def save(
    handle: OpenDatabase, run: str, answers: Answers, keywords: KeywordList | None = None
) -> None:
    with handle.writing() as connection:
        runs.check_unused(connection, run)
        contents = runs.Run(answers.answered, asdict(answers.options), answers.hits, keywords)
        runs.save_run(connection, run, contents)


def _listed(handle: Handle, among: Any) -> Any:
    """A relation's first column; from an archive's tables, in the databases that its rows name."""
    if not isinstance(among, duckdb.DuckDBPyRelation):
        return among
    if isinstance(handle, OpenArchive) and {DATABASE, "recording_id"} <= {*among.columns}:
        among = among.select(FULL_ID)
    return [row[0] for row in among.fetchall()]


def as_file(handle: Handle) -> OpenDatabase:
    """For what an archive cannot do."""
    if not isinstance(handle, OpenDatabase):
        raise StddbError(
            f"{handle.name}: this needs one database, and not a folder; name one of its files"
        )
    return handle


def opened(path: str | os.PathLike[str], *, read_only: bool) -> Handle:
    kind = OpenArchive if is_archive(path) else OpenDatabase
    return kind(Path(path), read_only=read_only)
