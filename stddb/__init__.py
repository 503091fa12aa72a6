"""stddb, a spoken term database: index recordings in one DuckDB file and search them in SQL."""

from typing import TYPE_CHECKING, Any

from stddb.errors import StddbError

if TYPE_CHECKING:
    from stddb.database import Database, connect

__all__ = ["Database", "StddbError", "connect"]


def __getattr__(name: str) -> Any:
    # Imported late, so that "stddb --help" need not wait for DuckDB and numba.
    if name in __all__:
        from stddb import database

        return getattr(database, name)
    raise AttributeError(f"module 'stddb' has no attribute {name!r}")
