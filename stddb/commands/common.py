"""Arguments and wording that several commands share."""

import inspect
import logging
import sys
from collections.abc import Callable
from contextlib import closing
from enum import StrEnum
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from stddb.search.options import OPTIONS

if TYPE_CHECKING:
    import pyarrow as pa

    from stddb.database import Database
    from stddb.engine.base import Engine
    from stddb.runtime.report import Report

log = logging.getLogger("stddb")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


# Of hits: those that can be printed as well as exported.
FileFormat = Literal["csv", "json", "parquet", "kwslist", "textgrid", "elan", "audacity", "vtt"]
DatabaseOrArchive = Annotated[
    Path, typer.Argument(metavar="DB", help="The database file, or a folder of them.")
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the rows.")]
LexiconOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Your own pronunciations: a word and its phones a line."),
]
TierOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="TextGrid, ELAN: a tier to read; repeat it, or use '*'."),
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Hand the work to a Dask scheduler's workers.")
]
WhereOption = Annotated[str | None, typer.Option(metavar="SQL", help=OPTIONS["where"].help)]
WORDS_HELP = "Who transcribes: auto (the default), parakeet, whisper, sphinx or none."
WhisperModelOption = Annotated[
    str | None, typer.Option(metavar="NAME_OR_DIR", help="Default: openai/whisper-small.")
]
SpeakersOption = Annotated[
    str | None,
    typer.Option(metavar="N", help="How many speak in each; auto finds out, none keeps no voices."),
]
RecordingIds = Annotated[
    list[str] | None, typer.Argument(metavar="[RECORDING_ID...]", help="Without any, all of them.")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace a file that is there already.")
]
AudioRootOption = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Where the audio is now, if it has moved.")
]


def open_existing(path: Path, *, writable: bool = False) -> "Database":
    """Open a database that exists. A mistyped path must not leave an empty database behind."""
    from stddb.database import connect

    return connect(path, read_only=not (writable and path.exists()))


def opened(path: Path, *, writable: bool = False) -> "closing[Engine]":
    """Open an existing engine, for a command that needs more than Python's public interface."""
    from stddb.engine.opening import open_engine

    return closing(open_engine(path, read_only=not (writable and path.exists())))


def with_search_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes ``**options`` a flag for each option of a search."""
    *parameters, _ = (signature := inspect.signature(command)).parameters.values()
    for name, option in OPTIONS.items():
        hint = Annotated[option.kind | None, typer.Option(metavar=option.metavar, help=option.help)]  # type: ignore[name-defined]
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=hint))
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(command)["__signature__"] = signature.replace(parameters=parameters)
    return command


def print_rows(rows: "pa.Table", kind: Format) -> None:
    from stddb.formats.tables.results import write_results

    write_results(rows, kind.value, sys.stdout)


def conclude(report: "Report", verb: str) -> None:
    from stddb.runtime.progress import counted

    parts = [f"{verb} {counted(len(report.indexed), 'recording')}"]
    others = {"judgment": report.judgments, "turn": report.turns}
    if imported := [f"imported {counted(count, kind)}" for kind, count in others.items() if count]:
        parts = [*parts[: len(report.indexed)], *imported]
    if report.described and not report.indexed:
        parts[0] = f"described {counted(len(report.described), 'recording')}"
    parts += [f"{len(report.unchanged):,} unchanged"] if report.unchanged else []
    parts += [counted(len(report.failures), "problem")] if report.failures else []
    log.info("%s", "; ".join(parts))
    if report.failures:
        raise typer.Exit(1)
