"""``stddb models``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from stddb.commands.common import Format, FormatOption, log, print_rows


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
    output_format: FormatOption = Format.TABLE,
) -> None:
    """List the named models, or fetch one.

    Example: stddb models --fetch base --to base-model
    """
    import pyarrow as pa

    from stddb.models import catalogue

    if fetch is None and to is None and carried is None:
        print_rows(pa.Table.from_pylist(catalogue.listing()), output_format)
        return
    if carried:
        catalogue.install(fetch or "", carried)
    catalogue.fetch(fetch or "", to)
    if to is None:
        log.info("%r is ready", fetch)
    else:
        flag = "--model" if fetch in catalogue.MODELS else f"'stddb models --fetch {fetch} --from'"
        log.info("wrote %s; on the other computer, give that folder to %s", to, flag)
