"""The commands that change what is indexed."""

import glob
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stddb.commands.common import (
    WORDS_HELP,
    AudioRootOption,
    DatabaseOrArchive,
    LexiconOption,
    SchedulerOption,
    SpeakersOption,
    TierOption,
    conclude,
    log,
    open_existing,
    opened,
)
from stddb.errors import StddbError

if TYPE_CHECKING:
    from stddb.database import Database

_MODELS = "A name from 'stddb models', a model folder, or 'none' for MFCCs alone."


DensityOption = Annotated[
    float | None, typer.Option(metavar="N", help="Phone arcs to keep a second (at first 40).")
]


def add(
    db: Annotated[
        str, typer.Argument(metavar="DB", help="The database file; or FOLDER/, for an archive.")
    ],
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files and folders.")],
    metadata: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="CSV, JSON, Parquet or Excel: a row per recording."),
    ] = None,
    words: Annotated[str | None, typer.Option(metavar="NAME", help=WORDS_HELP)] = None,
    whisper_model: Annotated[
        str | None, typer.Option(metavar="NAME_OR_DIR", help="For --words whisper.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR", help=f"{_MODELS} Default: the database's own, else base."
        ),
    ] = None,
    lexicon: LexiconOption = None,
    lattice_density: DensityOption = None,
    language: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="Theirs, such as es: for the text, and as a hint."),
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="For --words whisper: cpu, cuda or cuda:N.")
    ] = None,
    speakers: SpeakersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Index recordings, and then transcribe them. What is unchanged is skipped.

    Example: stddb add corpus.stddb recordings/ --metadata speakers.csv
    """
    with _opened_or_made(db) as database:
        report = database.add(
            _expanded(paths),
            metadata=metadata,
            words=words,
            whisper_model=whisper_model,
            model=model,
            lexicon=lexicon,
            lattice_density=lattice_density,
            language=language,
            device=device,
            speakers=speakers,
            scheduler=scheduler,
            progress=True,
        )
        conclude(report, "indexed")


def import_files(
    db: DatabaseOrArchive,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Transcripts, lattices, turns, judgments; or folders."
        ),
    ],
    recording: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID", help="Whose they are, whatever the files say; repeat it for tapes."
        ),
    ] = None,
    lexicon: LexiconOption = None,
    tier: TierOption = None,
    symbols: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Kaldi's words.txt, if it is elsewhere.")
    ] = None,
    frame_s: Annotated[
        float, typer.Option(help="Kaldi: seconds a frame; 0.03 for chain models.")
    ] = 0.01,
    acoustic_scale: Annotated[
        float | None, typer.Option(help="Default: 0.1 for Kaldi, 1/lmscale for SLF.")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Of the text, such as cp1250, if it is misread."),
    ] = None,
    offset_s: Annotated[float, typer.Option(help="Seconds to add to every time.")] = 0.0,
) -> None:
    """Import transcripts, lattices, speakers' turns and judgments. The format is detected.

    Example: stddb import corpus.stddb transcript.ctm
    """
    with _opened_or_made(db) as database:
        report = database.import_files(
            _expanded(files),
            recording=recording,
            tier=tier or (),
            lexicon=lexicon,
            symbols=symbols,
            frame_s=frame_s,
            acoustic_scale=acoustic_scale,
            encoding=encoding,
            offset_s=offset_s,
        )
        conclude(report, "imported the words of")


def remove(
    db: DatabaseOrArchive,
    recording_ids: Annotated[list[str], typer.Argument(metavar="RECORDING_ID...")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask at a terminal.")] = False,
) -> None:
    """Take recordings out of the database. Their files are left alone.

    Example: stddb remove corpus.stddb interviews/tape-07
    """
    from stddb.audio.files import as_text
    from stddb.engine.upkeep import work_in
    from stddb.runtime.progress import counted

    if sys.stdin.isatty() and not yes:
        with opened(db) as engine:
            work = work_in(engine, list(map(as_text, recording_ids)))
        if work and not typer.confirm(f"This also deletes {work}. Go on?", err=True):
            raise StddbError("nothing was removed")
    with open_existing(db, writable=True) as database:
        database.remove(recording_ids)
    log.info("removed %s", counted(len(set(recording_ids)), "recording"))


def redact(
    db: DatabaseOrArchive,
    spans: Annotated[
        list[str] | None, typer.Argument(metavar="[ID:START-END...]", help="In seconds.")
    ] = None,
    run: Annotated[
        str | None, typer.Option(help="Close this saved search's hits that are likely or right.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="Kept in the redactions table.")] = None,
    lift: Annotated[
        bool, typer.Option("--lift", help="Open what is closed there, and hear it again.")
    ] = False,
    audio_root: AudioRootOption = None,
) -> None:
    """Close passages, so that they can be neither found, read nor played.

    Example: stddb redact corpus.stddb tape-07:61-95.5 --reason "withdrawn by the narrator"
    """
    from stddb.layers.places import Span
    from stddb.runtime.progress import counted

    if (reason or run is not None) and lift:
        raise StddbError("--reason and --run do not go with --lift")
    if bool(spans) == (run is not None):
        raise StddbError("give either ID:START-END or --run RUN")
    places = [Span.checked(*Span.written(span, None))[:3] for span in spans or ()]
    with open_existing(db, writable=True) as database:
        count = len(places) if run is None else database.redact_run(run, reason)
        for place in places:
            if lift:
                conclude(database.lift_redaction(*place, audio_root=audio_root), "heard again")
            else:
                database.redact(*place, reason=reason)
    if not lift:
        log.info("redacted %s; the audio files are unchanged", counted(count, "span"))


def reindex(
    db: DatabaseOrArchive,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_DIR", help=f"Index all the audio again. {_MODELS}"),
    ] = None,
    lexicon: LexiconOption = None,
    permutations: Annotated[
        int | None, typer.Option(help="How many sorted signature tables to keep.")
    ] = None,
    lattice_density: DensityOption = None,
) -> None:
    """Rebuild the indexes from what the database holds, and mend any damage.

    Example: stddb reindex corpus.stddb --lexicon names.txt
    """
    with open_existing(db, writable=True) as database:
        report = database.reindex(
            model=model,
            lexicon=lexicon,
            permutations=permutations,
            lattice_density=lattice_density,
            progress=True,
        )
    conclude(report, "rebuilt the index of")


def check(db: DatabaseOrArchive) -> None:
    """Verify every table and shard, and name what is damaged.

    Example: stddb check corpus.stddb
    """
    from stddb.runtime.progress import counted

    with open_existing(db) as database:
        faults = database.check()
    for line in faults:
        print(line)
    if faults:
        raise StddbError(f"{db}: {counted(len(faults), 'fault')}; 'stddb reindex' mends the index")
    log.info("%s: no damage was found", db)


def _expanded(paths: list[Path]) -> Iterator[Path]:
    """Windows shells leave wildcards to the program."""
    for path in paths:
        matches = () if path.exists() else sorted(glob.glob(os.path.expanduser(path)))
        yield from map(Path, matches) if matches else [path]


@contextmanager
def _opened_or_made(path: str | Path) -> Iterator["Database"]:
    from stddb.database import connect
    from stddb.engine.opening import deleting_if_left_empty

    with deleting_if_left_empty(path), connect(path) as database:
        yield database
