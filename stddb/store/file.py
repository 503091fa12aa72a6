"""Make, open, migrate and close the DuckDB file."""

import glob
import os
import re
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from stddb.audio.files import is_valid_text
from stddb.errors import InUseError, StddbError, explain, first_line
from stddb.runtime.parallel import process_cores
from stddb.runtime.progress import log
from stddb.store import public_views
from stddb.store.connection import (
    STORAGE_VERSION,
    Connection,
    delete_database,
    log_of,
    scalar,
    sql_files,
    transaction,
)
from stddb.store.older_formats import WORK_SCHEMA, format_of
from stddb.store.vacuum import close_shrunk, copy_path, owed_share
from stddb.store.waiting_writer import WaitingWriter

PATIENCE_S = 2.0  # for a program that holds the file only for a moment, as the server does
_PROMISED_S = 30.0  # for a server that has only its present requests to finish
_MAGIC = slice(8, 12)
_SCHEMAS = "stddb_index", public_views.SCHEMA, WORK_SCHEMA
_HOLDER = re.compile(r"(?:lock is held in|already open in)\s+(.*?\(PID \d+\))", re.DOTALL)
_SHARING_VIOLATION = re.compile("Sharing violation|used by another process")  # on Windows
_LEDGER = """
    CREATE SCHEMA IF NOT EXISTS stddb_index;
    CREATE TABLE IF NOT EXISTS stddb_index.migrations (
        version INTEGER PRIMARY KEY, name VARCHAR NOT NULL, applied_at TIMESTAMP NOT NULL
    )
"""

_open_files: "weakref.WeakSet[DatabaseFile]" = weakref.WeakSet()
_listing = threading.RLock()  # guards that set
_opening = [threading.RLock() for _ in range(64)]  # by a path's hash: other files need not wait


class DatabaseFile:
    """A file that is not stddb's, or is from a newer stddb, is refused untouched."""

    def __init__(self, path: Path, *, read_only: bool) -> None:
        self.name = path
        self.path = Path(os.path.realpath(path))
        self.read_only = read_only
        self._most_free = 1.0
        self._opening = _opening[hash(self.path) % len(_opening)]
        began = time.monotonic()
        waiting = WaitingWriter(self.path)
        with ExitStack() as afterwards:
            while True:
                try:
                    return self._open()
                except InUseError:
                    is_promised = not read_only and waiting.ask()
                    if not read_only:
                        afterwards.callback(waiting.withdraw)
                    if time.monotonic() > began + (_PROMISED_S if is_promised else PATIENCE_S):
                        raise
                    time.sleep(PATIENCE_S / 50)

    def _open(self) -> None:
        with self._opening, self._blaming():
            # Closing any other handle on a file would drop this process's lock on it.
            if self.is_shared():
                self.connection = _connect(self.path, self.read_only)
            else:
                self.connection = self._checked()
                if not self.read_only:  # searches read every format as it is
                    self._upgrade()
            with _listing:
                _open_files.add(self)

    def shrink_on_closing(self, most_free: float) -> None:
        """Have the file shrink when it is closed, if more than this share of it is free."""
        self._most_free = min(self._most_free, most_free)

    def close(self, *, may_shrink: bool = True) -> None:
        with self._opening:
            with _listing:
                _open_files.discard(self)
            most_free = self._most_free
            self._most_free = 1.0
            try:
                if may_shrink and not (self.read_only or self.is_shared()):
                    self._shrink(most_free)
            finally:
                self.connection.close()

    def _shrink(self, most_free: float) -> None:
        with suppress(duckdb.Error):  # it is closed, or in use; a later writer does what is owed
            if (most_free := min(most_free, owed_share(self.connection))) < 1:
                if not scalar(self.connection, "SELECT current_setting('enable_external_access')"):
                    self.connection.close()  # the server's own could write no copy
                    self.connection = _connect(self.path, read_only=False)
                close_shrunk(self.connection, self.path, most_free)

    def is_shared(self) -> bool:
        """Return whether this process has opened the same file another time."""
        with _listing:
            return any(other.path == self.path and other is not self for other in _open_files)

    def _checked(self) -> Connection:
        """Open it read-only and check it. Opened for writing, a stranger's file would change."""
        if self.path.name.lstrip(".").partition(".")[0].lower() in _SCHEMAS:
            raise StddbError(
                f"{self.name}: DuckDB would confuse this name with a schema; rename it"
            )
        if not is_valid_text(str(self.path)):
            raise StddbError(f"{self.name}: DuckDB opens only paths in UTF-8; rename it")
        if not self.path.exists():
            self._create()
        # On Windows a writer denies us the file, and DuckDB then says who that is.
        with suppress(PermissionError), self.path.open("rb") as file:
            # DuckDB would take a CSV or SQLite file for a database.
            if file.read(_MAGIC.stop)[_MAGIC] != b"DUCK":
                raise StddbError(f"{self.name}: not an stddb database")
        with ExitStack() as on_error:
            connection = on_error.enter_context(closing(_connect(self.path, read_only=True)))
            if (version := format_of(connection)) == 0:
                raise StddbError(f"{self.name}: a DuckDB file, but not one that stddb made")
            if version > len(sql_files("migrations")):
                cause = f"made by a newer stddb (format {version}); upgrade it"
                raise StddbError(f"{self.name}: {cause}")
            on_error.pop_all()
        return connection

    def _upgrade(self) -> None:
        """Open it for writing, and migrate it to the newest format."""
        self.connection.close()
        with ExitStack() as on_error:
            self.connection = on_error.enter_context(closing(_connect(self.path, read_only=False)))
            drafts = self.path.parent.glob(f".{glob.escape(self.path.name)}.*.new*")
            for leftover in (*drafts, copy_path(self.path)):
                delete_database(leftover)  # of a program that was killed
            if format_of(self.connection) < (newest := len(sql_files("migrations"))):
                hint = "; 'stddb reindex' makes it smaller" * (format_of(self.connection) == 1)
                migrate(self.connection)
                self.connection.execute("CHECKPOINT")
                log.info("%s: it now has format %d%s", self.name, newest, hint)
            on_error.pop_all()

    def _create(self) -> None:
        """Make it under another name, so that the file is whole or absent."""
        if self.read_only:
            raise StddbError(f"{self.name}: no such database; 'stddb add' makes one")
        if not self.path.parent.is_dir():
            raise StddbError(f"{self.name}: its folder does not exist")
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}.new")
        try:
            config: dict[str, Any] = {"storage_compatibility_version": STORAGE_VERSION}
            with closing(quietened(duckdb.connect(draft, config=config))) as connection:
                migrate(connection)
                connection.execute("CHECKPOINT")
            if not self.path.exists():
                log_of(self.path).unlink(missing_ok=True)  # of a file that was deleted
                _publish(draft, self.path)
        finally:
            delete_database(draft)

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except duckdb.ConnectionException as error:
            cause = "this program already has it open in another mode; close that first"
            raise StddbError(f"{self.name}: {cause}") from error
        except (duckdb.Error, OSError) as error:
            holder = _HOLDER.search(str(error))
            if holder or _SHARING_VIOLATION.search(str(error)):
                who = holder[1] if holder else "another program"
                cause = f"in use by {who}; try again when it ends"
                raise InUseError(f"{self.name}: {cause}") from error
            cause = first_line(error) if isinstance(error, OSError) else explain(error) or ""
            raise StddbError(f"{self.name}: {cause}") from error


def is_ours(path: Path) -> bool:
    """Return whether it is an open database, its log or its cache, as a shell's ``*`` includes."""
    with _listing:
        names = {f"{file.path}{end}" for file in _open_files for end in ("", ".wal", ".cache")}
    return os.path.realpath(path) in names


def quietened(connection: Connection) -> Connection:
    return connection.execute("SET enable_progress_bar = false")  # it prints among the results


def _connect(path: Path, read_only: bool) -> Connection:
    """Connect with no settings of ours, or a plain ``duckdb.connect`` could not share the file."""
    connection = quietened(duckdb.connect(path, read_only=read_only))
    connection.execute(f"SET threads = {process_cores()}")
    return connection.execute(f"SET storage_compatibility_version = '{STORAGE_VERSION}'")


def _publish(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)  # unlike a rename, it never replaces what a rival has just made
    except OSError:
        if not path.exists():  # some file systems have no links
            draft.rename(path)


def migrate(connection: Connection) -> None:
    """Bring a database to the newest format, in one transaction for each that it lacks."""
    migrations = sql_files("migrations")
    for version in range(format_of(connection) + 1, len(migrations) + 1):
        migration = migrations[version - 1]
        with transaction(connection):
            connection.execute(_LEDGER)
            connection.execute(migration.read_text(encoding="utf-8"))
            connection.execute(
                "INSERT INTO stddb_index.migrations VALUES (?, ?, make_timestamp(epoch_us(now())))",
                [version, migration.stem],
            )
            if version == len(migrations):
                connection.execute(f"CREATE SCHEMA IF NOT EXISTS {public_views.SCHEMA}")
                public_views.create_views(connection, public_views.SCHEMA)
