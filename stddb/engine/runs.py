"""Saved searches: keeping, exporting and scoring them. Each database holds its own hits of one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from stddb.engine.base import Answers, Engine
from stddb.errors import StddbError
from stddb.evaluation.saved_run import score_run, verdict_rows
from stddb.evaluation.scorecard import Scorecard
from stddb.exporting import destinations
from stddb.exporting.results import Results
from stddb.formats.nist import KeywordList, read_kwlist
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few
from stddb.runtime.report import Report
from stddb.search.options import OPTIONS, SearchOptions
from stddb.store import runs
from stddb.store.joined_recordings import with_database
from stddb.store.member_names import DATABASE, full_id
from stddb.store.runs import Run


def save(
    engine: Engine,
    name: str,
    queries: list[str],
    options: SearchOptions,
    hits: pa.Table,
    keywords: KeywordList | None = None,
) -> None:
    kept = {option: value for option, value in options.items() if OPTIONS[option].subjects}
    for database in engine.databases():
        own = hits
        if DATABASE in hits.column_names:
            is_own = pa.array([home == database for home in hits[DATABASE].to_pylist()], pa.bool_())
            own = hits.filter(is_own).drop_columns(DATABASE)
        with engine.writing(database) as (connection, _):
            runs.save_run(connection, name, Run(queries, kept, own, keywords))


def save_answers(engine: Engine, answers: Answers, keywords: KeywordList | None = None) -> None:
    """Keep the hits under the name in their option ``save``."""
    name = answers.options["save"] or ""
    save(engine, name, answers.answered, answers.options, answers.hits, keywords)


def saved(engine: Engine, name: str, audio_root: Path | None) -> Results:
    run = _read(engine, name)
    return Results(engine.reading, name, run.hits, run.keywords, audio_root, list(engine.failures))


def queries_of(engine: Engine, name: str) -> list[str]:
    return _read(engine, name).queries


def export(
    engine: Engine,
    name: str,
    out: Path,
    kind: str | None,
    *,
    confident: bool,
    padding_s: float | None,
    audio_root: Path | None,
    kwlist: Path | None,
    add_to: Path | None,
    overwrite: bool,
) -> Report:
    results = saved(engine, name, audio_root)
    hits = results.hits.filter(results.hits["decision"]) if confident else results.hits
    keywords = read_kwlist(kwlist) if kwlist else results.keywords
    results = replace(results, hits=hits, keywords=keywords)
    report = Report(failures=list(results.failures))
    if add_to:
        destinations.export_copy(results, add_to, out, overwrite=overwrite)
        return report
    for problem in destinations.export(results, out, kind, padding_s, overwrite=overwrite):
        report._fail(problem)
    return report


def evaluate(
    engine: Engine, name: str, reference: Path, terms: Path | None, tiers: Sequence[str]
) -> Scorecard:
    """Score a saved run, and keep each hit's verdict unless the engine is read-only."""
    from stddb.engine.importing import reference_words  # late, to spare a search
    from stddb.formats.detection import ReadingOptions

    run = _read(engine, name)
    if DATABASE in run.hits.column_names:
        ids = map(full_id, *(run.hits[key].to_pylist() for key in (DATABASE, "recording_id")))
        run = run._replace(hits=run.hits.set_column(1, "recording_id", pa.array(ids, pa.string())))
    columns = engine.columns()
    searched = engine.named(run.options.get("among") or columns["recording_id"])
    said = reference_words(engine, reference, ReadingOptions(tiers))
    card = score_run(name, run, searched, said, columns, reference, terms)
    if not engine.read_only:
        locate = engine.locator() or (lambda recording_id: ("", recording_id))
        placed = ((locate(row["recording_id"]), row) for row in verdict_rows(card))
        rows = grouped((home, row | {"recording_id": own_id}) for (home, own_id), row in placed)
        for database in engine.databases():
            with engine.writing(database) as (connection, _):
                runs.save_verdicts(connection, name, rows.get(database, []))
    return card


def _read(engine: Engine, name: str) -> Run:
    """Return a run from all the databases that have it, with its hits in their order."""
    parts = []
    names = set()
    for connection, chosen in engine.each_connection():
        own_names = runs.run_names(connection)
        names.update(own_names)
        if name in own_names:
            run = runs.read_run(connection, name)
            hits = with_database(run.hits, chosen.database) if chosen.database else run.hits
            parts.append(run._replace(hits=hits))
    if not parts:
        hint = f"it has {a_few(sorted(names))}" if names else "'stddb search --save NAME' makes one"
        raise StddbError(f"the database has no run named {name!r}: {hint}")
    queries = list(dict.fromkeys(query for part in parts for query in part.queries))
    hits = pa.concat_tables(part.hits for part in parts)
    if len(parts) > 1:
        numbers = {query: n for n, query in enumerate(queries)}
        keys = [(numbers[row["query"]], row["rank"]) for row in hits.to_pylist()]
        hits = hits.take(pa.array(sorted(range(len(keys)), key=keys.__getitem__), pa.int64()))
    return parts[0]._replace(queries=queries, hits=hits)
