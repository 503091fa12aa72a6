"""Say which terms of the watch list are likely to be said in new material."""

from stddb.engine.base import Engine
from stddb.formats.annotations import grouped
from stddb.ingest.report import Report
from stddb.runtime.progress import a_few, counted, log
from stddb.search.decide import EVEN_ODDS
from stddb.search.query import Typed


def with_watched_terms(engine: Engine, report: Report) -> Report:
    """Search the recordings that were indexed, and note the outcome in the report."""
    query = "SELECT DISTINCT term FROM terms ORDER BY 1"
    if not (report.indexed and (terms := engine.for_tables().execute(query).fetchall())):
        return report
    answers = engine.search(
        [Typed(term) for (term,) in terms], {"among": report.indexed, "min_score": EVEN_ODDS}
    )
    for problem in dict.fromkeys(map(str, answers.problems)):
        log.warning("on the watch list: %s", problem)
    hits = answers.hits.select(["query", "recording_id"]).to_pylist()
    for term, names in grouped((hit["query"], hit["recording_id"]) for hit in hits).items():
        report.watched[term] = len(names)
        log.info(
            "the watched term %r has %s, in %s",
            term,
            counted(len(names), "likely hit"),
            a_few(dict.fromkeys(names)),
        )
    if answers.answered and not report.watched:
        log.info("no watched term has a likely hit in what is new")
    return report


def watched_sentences(engine: Engine, report: Report) -> list[str]:
    """Do the same for the page, and return a sentence if there is news."""
    counts = [f"“{term}” ({n:,})" for term, n in with_watched_terms(engine, report).watched.items()]
    return [f"Watched terms with likely hits there: {', '.join(counts)}."] * bool(counts)
