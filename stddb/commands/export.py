"""``stddb export``."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from stddb.commands.common import (
    AudioRootOption,
    DatabaseOrArchive,
    FileFormat,
    OverwriteOption,
    WhereOption,
    open_existing,
)
from stddb.errors import StddbError

ExportFormat = Literal[FileFormat, "xlsx", "html", "clips", "docx", "txt", "srt"]


def export(
    db: DatabaseOrArchive,
    out: Annotated[
        Path, typer.Argument(help="A file; or a folder, for clips or a file a recording.")
    ],
    run: Annotated[str | None, Option(help="A run that 'search --save' kept.")] = None,
    transcripts: Annotated[
        bool, Option("--transcripts", help="Write transcripts, and not a run.")
    ] = False,
    turns: Annotated[bool, Option("--turns", help="Write the speakers' turns, as RTTM.")] = False,
    recording: Annotated[
        list[str] | None, Option(metavar="ID", help="Not for --run: only this one; repeat it.")
    ] = None,
    where: WhereOption = None,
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
    overwrite: OverwriteOption = False,
) -> None:
    """Write transcripts or turns; or a saved run as a page, as clips, or for another tool.

    Example: stddb export corpus.stddb hits.html --run may
    """
    if transcripts + turns + (run is not None) != 1:
        raise StddbError("give one of --run RUN, --transcripts and --turns")
    if turns and output_format:
        raise StddbError("--turns writes RTTM, and takes no --format")
    if run is not None and (recording or where):
        raise StddbError("--recording and --where go with --transcripts or --turns")
    if run is None and (confident or kwlist or audio_root or padding_s is not None):
        raise StddbError("--confident, --padding-s, --audio-root and --kwlist go with --run")
    with open_existing(db) as database:
        if turns:
            database.export_turns(out, recording or None, where=where, overwrite=overwrite)
            return
        if run is None:
            database.export_transcripts(
                out, recording or None, where=where, format=output_format, overwrite=overwrite
            )
            return
        report = database.export(
            out,
            run=run,
            format=output_format,
            confident=confident,
            padding_s=padding_s,
            audio_root=audio_root,
            kwlist=kwlist,
            overwrite=overwrite,
        )
    if report.failures:
        raise typer.Exit(1)
