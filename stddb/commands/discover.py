"""``stddb discover``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from stddb.commands.common import (
    DatabaseOrArchive,
    Format,
    FormatOption,
    OverwriteOption,
    WhereOption,
    log,
    open_existing,
    print_rows,
)
from stddb.errors import StddbError

if TYPE_CHECKING:
    from duckdb import DuckDBPyRelation

_TERMS = """
    term_id, spelling, phones, count(*) AS places,
        count(DISTINCT recording_id) AS recordings,
        arg_max(printf('%s:%.2f-%.2f', recording_id, start_s, end_s), score) AS surest
"""


def discover(
    db: DatabaseOrArchive,
    key_terms: Annotated[
        bool, Option("--key-terms", help="List what sets each recording apart.")
    ] = False,
    finding_aid: Annotated[
        Path | None, Option(metavar="FILE", help="Describe the collection, in .html or .docx.")
    ] = None,
    names: Annotated[
        Path | None, Option(metavar="FILE", help="A list of names, for the finding aid's index.")
    ] = None,
    top_k: Annotated[
        int | None, Option(metavar="N", help="Default: 100 terms, or 20 for each recording.")
    ] = None,
    among: Annotated[
        list[str] | None, Option(metavar="ID", help="Only this recording; repeat it.")
    ] = None,
    where: WhereOption = None,
    overwrite: OverwriteOption = False,
    output_format: FormatOption = Format.TABLE,
) -> None:
    """Say what is in the recordings, with no query: the terms that recur.

    Example: stddb discover corpus.stddb
    """
    if names and not finding_aid:
        raise StddbError("--names goes with --finding-aid")
    chosen: dict[str, Any] = {"among": among or None, "where": where}
    chosen |= {} if top_k is None else {"top_k": top_k}
    with open_existing(db) as database:
        if finding_aid:
            database.export_finding_aid(finding_aid, names=names, overwrite=overwrite, **chosen)
            return log.info("wrote %s", finding_aid)
        found = (database.key_terms if key_terms else database.repeats)(**chosen)
        if output_format == Format.TABLE:
            found = _for_people(found, key_terms=key_terms)
        print_rows(found.to_arrow_table(), output_format)


def _for_people(found: "DuckDBPyRelation", *, key_terms: bool) -> "DuckDBPyRelation":
    """Return a line for each term. The other formats have every place."""
    return found.select("* EXCLUDE (times_s)") if key_terms else found.aggregate(_TERMS).order("1")
