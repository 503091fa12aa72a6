"""The ``stddb`` command, and the one place where errors become a line and an exit status."""

import atexit
import gc
import io
import logging
import os
import sys
import threading
from typing import Annotated

import typer

from stddb.commands import (
    demo,
    discover,
    editing,
    evaluate,
    export,
    indexing,
    info,
    models,
    search,
    serve,
    speakers,
    sql,
    train,
    transcribe,
)
from stddb.errors import explain, is_interruption
from stddb.version import VERSION

app = typer.Typer(
    help="Find where something was said in your recordings. Try 'stddb demo' first.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"stddb {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
    cores: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Use at most this many cores.")
    ] = None,
) -> None:
    if cores is not None:  # by the environment, so that helper processes keep to it too
        os.environ["STDDB_CORES"] = str(cores)


app.command()(demo.demo)
app.command()(serve.serve)
app.command()(indexing.add)
app.command()(search.search)
app.command()(search.find)
app.command()(discover.discover)
app.command()(sql.sql)
app.command()(transcribe.transcribe)
app.command()(editing.correct)
app.command()(editing.respell)
app.command()(editing.undo)
app.command()(editing.redo)
app.command()(speakers.speakers)
app.command()(speakers.diarize)
app.command("import")(indexing.import_files)
app.command()(export.export)
app.command()(evaluate.evaluate)
app.command()(info.info)
app.command()(indexing.check)
app.command()(indexing.remove)
app.command()(indexing.redact)
app.command()(indexing.reindex)
app.command()(models.models)
app.command()(train.train)


class _Messages(logging.Handler):
    """Several workers, or two readings of one file, may each send the same notice."""

    def __init__(self) -> None:
        super().__init__()
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        line = " ".join(record.getMessage().splitlines())
        if record.levelno >= logging.ERROR or line not in self._told:
            self._told.add(line)
            # Looked up each time, because a progress bar stands in for stderr while it shows.
            print(f"stddb: {line}", file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> None:
    # Collecting garbage while numba is imported, and again on leaving, took a fifth of a search.
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    log = logging.getLogger("stddb")
    log.handlers = [_Messages()]
    log.propagate = False
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # on Windows, a pipe would get an old code page
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        # On Windows, typer would expand * and %NAME% in terms and SQL too.
        app(arguments, prog_name="stddb", windows_expand_args=False)
    except BrokenPipeError:  # as after "| head"
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except SystemExit as ending:
        if ending.code == 130 and arguments is None:  # typer's own answer to Ctrl-C
            _leave_at_once()
        raise
    except (Exception, KeyboardInterrupt) as error:
        if is_interruption(error):
            if arguments is None:
                _leave_at_once()
            sys.exit(130)
        if (line := explain(error)) is None:
            raise
        log.error("%s", line)
        sys.exit(1)


def _leave_at_once() -> None:
    """Skip Python's wait for a recogniser to finish its windows. The database is closed by now."""
    from stddb.runtime.parallel import RECOGNIZER_THREADS

    if any(thread.name.startswith(RECOGNIZER_THREADS) for thread in threading.enumerate()):
        sys.stdout.flush()
        os._exit(130)
