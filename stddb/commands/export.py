"""``stddb export``."""

from pathlib import Path
from typing import Annotated, Any, Literal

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

ExportFormat = Literal[
    FileFormat, "xlsx", "html", "clips", "docx", "txt", "srt", "qdpx", "flac", "wav"
]
_CHOSEN = "recording_ids", "where"
# What can be written: its method, and the arguments that this takes.
_KINDS = {
    "--run": (
        "export",
        "run",
        "format",
        "confident",
        "padding_s",
        "audio_root",
        "kwlist",
        "add_to",
    ),
    "--transcripts": ("export_transcripts", *_CHOSEN, "format"),
    "--turns": ("export_turns", *_CHOSEN),
    "--quotations": ("export_quotations", *_CHOSEN, "format", "tag", "audio_root"),
    "--sound": ("export_sound", *_CHOSEN, "format", "audio_root"),
}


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
    quotations: Annotated[bool, Option("--quotations", help="Write the quotations.")] = False,
    sound: Annotated[
        bool, Option("--sound", help="Write whole recordings, with their closed spans silent.")
    ] = False,
    tag: Annotated[
        list[str] | None, Option(metavar="T", help="Only the quotations that have it; repeat it.")
    ] = None,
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
    add_to: Annotated[
        Path | None,
        Option(metavar="FILE", help="Your own ELAN or Praat file: OUT is a copy, with the hits."),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write transcripts, turns, quotations or sound; or a saved run, to hear or for another tool.

    Example: stddb export corpus.stddb hits.html --run may
    """
    flags = [run is not None, transcripts, turns, quotations, sound]
    if "qdpx" in (output_format, out.suffix.lower()[1:]) and not any([flags[0], turns, sound]):
        flags = [kind == "--quotations" for kind in _KINDS]  # a project has transcripts as well
    if sum(flags) != 1:
        raise StddbError("give one of --run RUN, --transcripts, --turns, --quotations and --sound")
    kind = list(_KINDS)[flags.index(True)]
    method, *names = _KINDS[kind]
    given: dict[str, Any] = {
        "run": run,
        "recording_ids": recording or None,
        "where": where,
        "format": output_format,
        "tag": tag or None,
        "confident": confident or None,
        "padding_s": padding_s,
        "audio_root": audio_root,
        "kwlist": kwlist,
        "add_to": add_to,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if strays := [name for name in given if name not in names]:
        flag = strays[0].removesuffix("_ids").replace("_", "-")
        raise StddbError(f"--{flag} does not go with {kind}")
    with open_existing(db) as database:
        report = getattr(database, method)(out, **given, overwrite=overwrite)
    if report.failures:
        raise typer.Exit(1)
