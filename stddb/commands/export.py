"""``stddb export``."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from stddb.commands.common import AudioRootOption, DatabasePath, FileFormat, open_existing

ExportFormat = Literal[FileFormat, "html", "clips"]


def export(
    db: DatabasePath,
    out: Annotated[
        Path, typer.Argument(help="A file; or a folder, for clips or a file a recording.")
    ],
    run: Annotated[str, Option(help="A run that 'search --save' kept.")],
    output_format: Annotated[
        ExportFormat | None, Option("--format", help="Default: by the extension of OUT.")
    ] = None,
    confident: Annotated[
        bool, Option("--confident", help="Only hits whose decision is true.")
    ] = False,
    padding_s: Annotated[
        float | None, Option(help="Sound on each side of a hit (clips 0.5, html 1.5).")
    ] = None,
    audio_root: AudioRootOption = None,
    kwlist: Annotated[
        Path | None, Option(metavar="FILE", help="kwslist: take the ids from this.")
    ] = None,
) -> None:
    """Write a saved run as a page to listen to, as clips, or for another tool.

    Example: stddb export corpus.stddb hits.html --run may
    """
    with open_existing(db) as database:
        report = database.export(
            out,
            run=run,
            format=output_format,
            confident=confident,
            padding_s=padding_s,
            audio_root=audio_root,
            kwlist=kwlist,
        )
    if report.failures:
        raise typer.Exit(1)
