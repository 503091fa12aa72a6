"""Say which terms of the watch list are likely to be said in new material."""

from stddb.engine import respelling
from stddb.engine.base import Engine
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, counted, log
from stddb.runtime.report import Report
from stddb.search.decide import EVEN_ODDS
from stddb.search.query import Typed
from stddb.store.terms import read_terms, unwatch, watch


def with_watched_terms(engine: Engine, report: Report) -> Report:
    """Search the recordings that were indexed, and note the outcome in the report."""
    terms = read_terms(engine.for_tables()) if report.indexed else []
    if not terms:
        return report
    answers = engine.search(
        list(map(Typed, terms)), {"among": report.indexed, "min_score": EVEN_ODDS}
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


def watched_sentences(report: Report) -> list[str]:
    """Return a sentence for the page, if there is news."""
    counts = [f"“{term}” ({count:,})" for term, count in report.watched.items()]
    return [f"Watched terms with likely hits there: {', '.join(counts)}."] * bool(counts)


def set_watched(engine: Engine, term: str, *, is_watched: bool) -> None:
    for database in engine.databases():
        with engine.opened(database) as file:
            with file.writing() as connection:
                (watch if is_watched else unwatch)(connection, term)
            respelling.update(file, term)
