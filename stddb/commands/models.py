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
    output_format: FormatOption = Format.TABLE,
) -> None:
    """List the named models, or fetch one.

    Example: stddb models --fetch base --to base-model
    """
    import pyarrow as pa

    from stddb.models import catalogue, whisper_models

    if fetch is None and to is None:
        print_rows(
            pa.Table.from_pylist(catalogue.listing() + whisper_models.listing()), output_format
        )
    elif fetch and fetch.startswith("openai/") and to is None:
        whisper_models.folder_of(fetch)
        log.info("%r is ready", fetch)
    elif fetch and fetch.startswith("openai/") and to:
        whisper_models.write_folder(fetch, to)
        log.info("wrote %s; on the other computer, give that folder to --whisper-model", to)
    elif fetch not in catalogue.MODELS:
        names = ", ".join([*catalogue.MODELS, whisper_models.DEFAULT])
        raise StddbError(f"--fetch takes one of {names}, not {fetch or ''!r}")
    elif to is None:
        catalogue.files(fetch)
        log.info("%r is ready", fetch)
    else:
        catalogue.write_folder(fetch, to)
        log.info("wrote %s; on the other computer, give that folder to --model", to)
