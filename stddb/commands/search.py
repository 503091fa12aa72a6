"""``stddb search`` and ``stddb find``."""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import typer
from typer import Option

from stddb.commands.common import (
    DatabaseOrArchive,
    FileFormat,
    Format,
    log,
    opened,
    print_rows,
    with_search_options,
)
from stddb.errors import StddbError

if TYPE_CHECKING:
    import pyarrow as pa

    from stddb.exporting.results import Results
    from stddb.formats.nist import KeywordList
    from stddb.search.query import Query

HitFormat = Literal["table", FileFormat]
HitFormatOption = Annotated[HitFormat, Option("--format", help="How to print the hits.")]
ReportOption = Annotated[
    Path | None, Option(metavar="FILE", help="Also write a page to listen to and mark them.")
]
ExplainOption = Annotated[bool, Option("--explain", help="Print the stages, and not the hits.")]


RepliesOption = Annotated[
    bool, Option("--replies", help="Also print what another speaker says after each hit.")
]


class _Output(NamedTuple):
    kind: HitFormat
    report: Path | None
    explain: bool
    replies: bool
    terms: Path | None = None  # the file that the queries came from
    keywords: "KeywordList | None" = None


@with_search_options
def search(
    db: DatabaseOrArchive,
    term: Annotated[str | None, typer.Argument(metavar="[TERM]", help="A word or phrase.")] = None,
    terms: Annotated[Path | None, Option(metavar="FILE", help="A list of terms.")] = None,
    topic: Annotated[
        str | None, Option(metavar="TEXT", help="What is spoken of, in any words.")
    ] = None,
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
    output_format: HitFormatOption = "table",
    report: ReportOption = None,
    explain: ExplainOption = False,
    replies: RepliesOption = False,
    **options: Any,
) -> None:
    """Find a typed or spoken term, or a topic.

    Example: stddb search corpus.stddb "new york" --where "year = 2024"
    """
    from stddb.formats.tables.terms import keywords_in

    queries = _queries(term, terms, topic, phones, audio or None, examples, like, channel)
    keywords = keywords_in(terms) if terms else None
    _answer(db, queries, options, _Output(output_format, report, explain, replies, terms, keywords))


@with_search_options
def find(
    db: DatabaseOrArchive,
    query: Annotated[str, typer.Argument(help="Terms with OR, AND, NOT, NEAR/N and brackets.")],
    output_format: HitFormatOption = "table",
    report: ReportOption = None,
    explain: ExplainOption = False,
    replies: RepliesOption = False,
    **options: Any,
) -> None:
    """Find where several terms are said together, or apart.

    Example: stddb find corpus.stddb "harvest NEAR/10 (barley OR oats)"
    """
    from stddb.search.expression import parse_expression

    _answer(
        db, [parse_expression(query)], options, _Output(output_format, report, explain, replies)
    )


def _answer(db: Path, queries: "list[Query]", options: dict[str, Any], output: _Output) -> None:
    from stddb.engine.answering import tell_of_hidden_hits
    from stddb.engine.runs import save_answers
    from stddb.runtime.progress import a_few

    output_format, _, explain, replies, terms, keywords = output
    if (explain or replies) and output_format not in set(Format):
        flag = "--explain" if explain else "--replies"
        raise StddbError(f"{flag} goes with --format {', '.join(Format)}")
    run = options["save"]
    is_local = options["scheduler"] is None  # workers can share only a file that is read-only
    with ExitStack() as held:
        engine = held.enter_context(opened(db, writable=run is not None and is_local))
        answers = engine.search(queries, options | {"among": options["among"] or None})
        if run is not None and answers.answered:
            if not is_local:
                held.close()
                engine = held.enter_context(opened(db, writable=True))
            save_answers(engine, answers, keywords)
        for line in dict.fromkeys(map(str, problems := answers.problems)):
            log.error("%s", f"{terms}: {line}" if terms else line)
        title = run or a_few(query.name for query in queries)
        results = replace(engine.results_of(answers), title=title, keywords=keywords)
        steps = answers.trace.table() if explain else None
        is_shown = len(problems) < len(queries) and _show(results, steps, output)
        tell_of_hidden_hits(answers.hidden)
        if problems or answers.failures or not is_shown:
            raise typer.Exit(1)


def _show(results: "Results", steps: "pa.Table | None", output: _Output) -> bool:
    """Print the hits or the steps. Return whether the report, if any, has all its sound."""
    from stddb.exporting.destinations import export, print_hits
    from stddb.exporting.spreadsheets import reply_columns
    from stddb.exporting.terminal import lines_for_people, notes_above, notes_below

    kind, report = output.kind, output.report
    problems = (
        export(results, report, "html", None, overwrite=report.suffix.lower() in (".html", ".htm"))
        if report
        else []
    )
    for line in problems:
        log.error("%s", line)
    if steps is not None:
        print_rows(steps, Format(kind))
    elif kind == "table":
        sys.stdout.writelines(f"{note}\n" for note in notes_above(results))
        sys.stdout.writelines(lines_for_people(results, with_replies=output.replies))
        for note in notes_below(results):
            log.info("%s", note)
    elif output.replies:
        hits = results.hits
        for name, column in reply_columns(results).items():
            hits = hits.append_column(name, column)
        print_rows(hits, Format(kind))
    else:
        print_hits(results, kind, sys.stdout)
    return not problems


def _queries(
    term: str | None,
    terms: Path | None,
    topic: str | None,
    phones: str | None,
    audio: list[Path] | None,
    examples: Path | None,
    like: str | None,
    channel: int | None,
) -> "list[Query]":
    from stddb.formats.tables.terms import read_examples, read_terms
    from stddb.layers.places import Span
    from stddb.search.query import Phonetic, Spoken, Topic, Typed

    if [term, terms, topic, phones, audio, examples, like].count(None) != 6:
        flags = "--terms, --topic, --phones, --audio, --examples or --like"
        raise StddbError(f"give one of TERM, {flags}")
    if channel is not None and like is None:
        raise StddbError("--channel goes with --like")
    if terms is not None:
        return list(map(Typed, read_terms(terms)))
    if topic is not None:
        return [Topic.parse(topic)]
    if phones is not None:
        return [Phonetic(phones)]
    if audio is not None:
        return [Spoken.parse(audio)]
    if examples is not None:
        return [Spoken.parse(takes, name) for name, takes in read_examples(examples).items()]
    if like is None:
        return [Typed(term or "")]
    return [Spoken.parse(Span.written(like, channel)._asdict())]
