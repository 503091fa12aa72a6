"""The one exception that stddb raises for bad input."""

import re
from importlib.util import find_spec

_DAMAGE = re.compile(
    "not read (enough|all) bytes|not a valid DuckDB|ReadFile.*end of (the )?file", re.IGNORECASE
)
_EXTRAS = {"cluster": ["distributed"], "plot": ["matplotlib"], "train": ["torch"]}


class StddbError(Exception):
    """A problem that the user can mend, told in one line."""

    code = "bad_input"  # for the page, which must not depend on the wording

    def __str__(self) -> str:
        return " ".join(super().__str__().splitlines())


def require_extra(extra: str, purpose: str) -> None:
    if not all(map(find_spec, _EXTRAS[extra])):
        raise StddbError(
            f"{purpose} needs the {extra!r} extra: install stddb again with [{extra}] after the "
            f'name of its wheel, or in a checkout by pip install ".[{extra}]"'
        )


def is_interruption(error: BaseException | None) -> bool:
    """numba wraps a Ctrl-C in an error of its own, and DuckDB puts one in its place."""
    while error is not None:
        is_duckdbs = isinstance(error, RuntimeError) and str(error) == "Query interrupted"
        if is_duckdbs or isinstance(error, KeyboardInterrupt):
            return True
        error = error.__cause__ or error.__context__
    return False


def first_line(error: BaseException) -> str:
    """Return the gist of another library's exception, fit to quote in a one-line message."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return text.splitlines()[0]


def explain(error: BaseException) -> str | None:
    """Return one line for a fault in the input or the surroundings; None for a bug of ours."""
    import duckdb

    if isinstance(error, StddbError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {first_line(error)}" if error.filename else first_line(error)
    if isinstance(error, duckdb.Error) and _DAMAGE.search(str(error)):
        return (
            "the database is damaged or cut short; copy it again from its source or a backup, or "
            "'stddb add' the recordings to a new one"
        )
    if isinstance(error, duckdb.Error):
        gist = str(error).split("\n\nLINE ")[0].removeprefix("Invalid Input Error: ")
        return " ".join(gist.split())
    return "out of memory" if isinstance(error, MemoryError) else None


class NoCollectionError(StddbError):
    """A server was started with no database, and none has been chosen yet."""

    code = "no_collection"


class InUseError(StddbError):
    """Another program holds the file."""

    code = "in_use"
