"""``stddb models``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from stddb.commands.common import Format, FormatOption, log, print_rows
from stddb.errors import StddbError


def models(
    fetch: Annotated[
        str | None, Option(metavar="NAME", help="Get this model ready for use with no network.")
    ] = None,
    to: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Also write it there, to carry to another computer."),
    ] = None,
    carried: Annotated[
        Path | None,
        Option("--from", metavar="FOLDER", help="Take a recogniser from a folder that --to wrote."),
    ] = None,
    free: Annotated[
        bool, Option("--free", help="Delete the downloads, and keep what was made of them.")
    ] = False,
    delete: Annotated[
        str | None, Option(metavar="NAME", help="Take this model off the computer.")
    ] = None,
    output_format: FormatOption = Format.TABLE,
) -> None:
    """List the named models and their room on the disk, fetch one, or free that room.

    Example: stddb models --fetch base --to base-model
    """
    import pyarrow as pa

    from stddb.models import catalogue

    is_fetching = (fetch, to, carried) != (None, None, None)
    if is_fetching + free + (delete is not None) > 1:
        raise StddbError("give only one of --fetch, --free and --delete")
    if free:
        log.info("freed %s MB", f"{catalogue.free_downloads():,}")
    elif delete is not None:
        catalogue.delete(delete)
        log.info("%r is not on this computer now", delete)
    elif is_fetching:
        _fetch(fetch, to, carried)
    else:
        rows = pa.Table.from_pylist(catalogue.listing())
        if output_format == Format.TABLE:
            rows = rows.select(
                [*(name for name in rows.column_names if name != "purpose"), "purpose"]
            )
        print_rows(rows, output_format)
        if spare_mb := sum(rows["spare_mb"].to_pylist()):
            log.info("--free deletes %s MB of downloads that are not needed again", f"{spare_mb:,}")


def _fetch(fetch: str | None, to: Path | None, carried: Path | None) -> None:
    from stddb.models import catalogue

    if carried:
        catalogue.install(fetch or "", carried)
    catalogue.fetch(fetch or "", to)
    if to is None:
        log.info("%r is ready", fetch)
    else:
        flag = "--model" if fetch in catalogue.MODELS else f"'stddb models --fetch {fetch} --from'"
        log.info("wrote %s; on the other computer, give that folder to %s", to, flag)
