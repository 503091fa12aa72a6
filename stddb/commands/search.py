"""``stddb search``."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from stddb.commands.common import (
    AudioRootOption,
    DatabaseOrArchive,
    FileFormat,
    Format,
    SchedulerOption,
    log,
    print_rows,
)
from stddb.errors import StddbError

if TYPE_CHECKING:
    from stddb.exporting.results import Results
    from stddb.handle import Handle
    from stddb.search.queries import Query

HitFormat = Literal["table", FileFormat]


def search(
    db: DatabaseOrArchive,
    term: Annotated[str | None, typer.Argument(metavar="[TERM]", help="A word or phrase.")] = None,
    terms: Annotated[Path | None, Option(metavar="FILE", help="A list of terms.")] = None,
    phones: Annotated[str | None, Option(help="Phones, with spaces between.")] = None,
    audio: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A spoken example; repeat it for more takes."),
    ] = None,
    examples: Annotated[
        Path | None, Option(metavar="FOLDER", help="One query per file, or per subfolder of takes.")
    ] = None,
    like: Annotated[
        str | None, Option(metavar="ID:START-END", help="A span of the corpus, in seconds.")
    ] = None,
    channel: Annotated[int | None, Option(help="The channel of --like.")] = None,
    method: Annotated[
        str | None, Option(help="auto (default), suffix, lattice, words, rails or dtw.")
    ] = None,
    language: Annotated[
        str | None, Option(metavar="CODE", help="A hint for reading the term, such as es.")
    ] = None,
    rerank: Annotated[
        bool | None,
        Option(help="Re-rank by an SVM that learns from the best hits and your judgments."),
    ] = None,
    top_k: Annotated[int | None, Option(help="Hits per query (default 20).")] = None,
    where: Annotated[
        str | None, Option(metavar="SQL", help="Only recordings that satisfy this condition.")
    ] = None,
    among: Annotated[
        list[str] | None, Option(metavar="ID", help="Only this recording; may be repeated.")
    ] = None,
    threshold: Annotated[float | None, Option(help="The score that makes a decision true.")] = None,
    cost_ratio: Annotated[
        float | None, Option(help="Of a false alarm to a miss; higher is stricter (999.9).")
    ] = None,
    max_cost: Annotated[float | None, Option(help="suffix: the most edit cost a phone.")] = None,
    exhaustive: Annotated[
        bool | None, Option(help="lattice: align every lattice, however many.")
    ] = None,
    features: Annotated[str | None, Option(help="dtw, rails: score by these alone.")] = None,
    beam: Annotated[int | None, Option(help="rails: neighbours read in each table.")] = None,
    permutations: Annotated[int | None, Option(help="rails: how many tables to read.")] = None,
    min_similarity: Annotated[float | None, Option(help="rails: of two frames.")] = None,
    min_density: Annotated[float | None, Option(help="rails: of a line.")] = None,
    output_format: Annotated[
        HitFormat, Option("--format", help="How to print the hits.")
    ] = "table",
    save: Annotated[str | None, Option(metavar="RUN", help="Keep the hits in detections.")] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a page to listen to and mark them.")
    ] = None,
    audio_root: AudioRootOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Find a typed or spoken term.

    Example: stddb search corpus.stddb "new york" --where "year = 2024"
    """
    from stddb import request
    from stddb.exporting.results import Results
    from stddb.formats.tables.terms import keywords_in
    from stddb.progress import a_few
    from stddb.store.runs import check_unused

    queries = _queries(term, terms, phones, audio or None, examples, like, channel)
    options = {
        "method": method,
        "language": language,
        "rerank": rerank,
        "top_k": top_k,
        "among": among or None,
        "threshold": threshold,
        "cost_ratio": cost_ratio,
        "max_cost": max_cost,
        "exhaustive": exhaustive,
        "features": features,
        "beam": beam,
        "permutations": permutations,
        "min_similarity": min_similarity,
        "min_density": min_density,
    }
    keywords, title = keywords_in(terms) if terms else None, save or a_few(q.name for q in queries)
    with ExitStack() as opened:
        handle = opened.enter_context(_opened(db, writable=save is not None and scheduler is None))
        if save is not None:
            check_unused(request.as_file(handle).connection, save)
        answers = request.ask(handle, queries, options, where, scheduler)
        if save is not None and answers.answered:
            if request.as_file(handle).file.read_only:  # for the workers' sake, until now
                opened.close()
                handle = opened.enter_context(_opened(db, writable=True))
            request.save(request.as_file(handle), save, answers, keywords)
        for line in dict.fromkeys(map(str, problems := answers.problems)):
            log.error("%s", f"{terms}: {line}" if terms else line)
        results = Results(
            handle.reading, title, answers.hits, keywords, audio_root, answers.failures
        )
        is_shown = len(problems) < len(queries) and _show(results, output_format, report)
        if problems or answers.failures or not is_shown:
            raise typer.Exit(1)


def _opened(path: Path, *, writable: bool) -> "closing[Handle]":
    from stddb.request import opened

    return closing(opened(path, read_only=not (writable and path.exists())))


def _show(results: "Results", kind: HitFormat, report: Path | None) -> bool:
    """Whether the report, if there is one, has all its sound."""
    from stddb.exporting.destinations import export, print_hits
    from stddb.exporting.terminal import notes_above, notes_below, table_for_people

    problems = export(results, report, "html", None) if report else []
    for line in problems:
        log.error("%s", line)
    if kind == "table":
        sys.stdout.writelines(f"{note}\n" for note in notes_above(results))
        print_rows(table_for_people(results), Format.TABLE)
        for note in notes_below(results):
            log.info("%s", note)
    else:
        print_hits(results, kind, sys.stdout)
    return not problems


def _queries(
    term: str | None,
    terms: Path | None,
    phones: str | None,
    audio: list[Path] | None,
    examples: Path | None,
    like: str | None,
    channel: int | None,
) -> "list[Query]":
    from stddb.formats.tables.terms import read_examples, read_terms
    from stddb.search.queries import Phonetic, Span, Spoken, Typed

    if sum(given is not None for given in (term, terms, phones, audio, examples, like)) != 1:
        raise StddbError("give one of TERM, --terms, --phones, --audio, --examples or --like")
    if channel is not None and like is None:
        raise StddbError("--channel goes with --like")
    if terms is not None:
        return list(map(Typed, read_terms(terms)))
    if phones is not None:
        return [Phonetic(phones)]
    if audio is not None:
        return [Spoken.parse(audio)]
    if examples is not None:
        return [Spoken.parse(takes, name) for name, takes in read_examples(examples).items()]
    if like is None:
        return [Typed(term or "")]
    return [Spoken.parse(Span.written(like, channel)._asdict())]
