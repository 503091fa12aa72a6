"""``stddb sql``: a query, a script on standard input, or a prompt."""

import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import typer

from stddb.audio.files import is_valid_text
from stddb.commands.common import (
    DatabaseOrArchive,
    Format,
    FormatOption,
    log,
    open_existing,
    print_rows,
)
from stddb.errors import StddbError, explain, is_interruption


def sql(
    db: DatabaseOrArchive,
    query: Annotated[
        str | None, typer.Argument(metavar="[QUERY]", help="Without it, there is a prompt.")
    ] = None,
    output_format: FormatOption = Format.TABLE,
) -> None:
    """Run SQL, with the search functions.

    Example: stddb sql corpus.stddb "FROM search('river') JOIN recordings USING (recording_id)"
    """
    with closing(_Shell(db, output_format)) as shell:
        if query is not None or not sys.stdin.isatty():
            shell.run(_piped_script() if query is None else query)
            raise typer.Exit(int(shell.is_partial))
        print("End each statement with ';'. Try SHOW TABLES; Ctrl-D leaves.", file=sys.stderr)
        for script in _typed_scripts():
            try:
                shell.run(script)
            except (Exception, KeyboardInterrupt) as error:
                log.error(
                    "%s", "interrupted" if is_interruption(error) else explain(error) or error
                )


class _Shell:
    """Holds the file read-only, so that others can search, until a statement may write."""

    def __init__(self, path: Path, output_format: Format) -> None:
        self._path, self._format = path, output_format
        self._database, self._may_reopen = open_existing(path), not path.is_dir()
        self.is_partial = False  # as the files of an archive that could not be read make it

    def close(self) -> None:
        self._database.close()

    def run(self, script: str) -> None:
        import duckdb

        if not is_valid_text(script):
            raise StddbError("the query is not valid text; set your terminal to UTF-8")
        statements = duckdb.extract_statements(script)
        if self._may_reopen and any(s.type.name not in ("SELECT", "EXPLAIN") for s in statements):
            self._reopen()
        for statement in statements:
            rows = self._database.sql(statement.query)
            if rows is not None and (rows.columns != ["Count"] or statement.type.name == "SELECT"):
                print_rows(rows.to_arrow_table(), self._format)
            self.is_partial |= bool(self._database.failures)

    def _reopen(self) -> None:
        self._database.close()
        try:
            self._database, self._may_reopen = open_existing(self._path, writable=True), False
        except StddbError as error:
            # Temporary tables and COPY ... TO need no more than reading.
            self._database, self._may_reopen = open_existing(self._path), False
            log.warning("going on read-only (%s)", error)


def _piped_script() -> str:
    from stddb.formats.text import decode_text

    return decode_text(Path("standard input"), sys.stdin.buffer.read())


def _typed_scripts() -> Iterator[str]:
    with suppress(ImportError):
        import readline  # noqa: F401  gives input() its history and editing
    lines: list[str] = []
    while True:
        try:
            lines.append(input("   ...> " if lines else "stddb> "))
        except KeyboardInterrupt:
            print()
            lines = []
            continue
        except EOFError:
            print()
            return
        script = "\n".join(lines)
        if script.strip(" ;").lower() in ("exit", "quit", ".exit", ".quit", "\\q"):
            return
        if not script.strip() or _is_finished(script):
            lines = []
            yield script


def _is_finished(script: str) -> bool:
    """Whether it ends in a semicolon that is not inside quotes or a comment."""
    import sqlite3

    return sqlite3.complete_statement(script)
