"""The commands that change what is indexed."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stddb.commands.common import (
    AudioRootOption,
    DatabaseOrArchive,
    DatabasePath,
    LexiconOption,
    SchedulerOption,
    SpeakersOption,
    TierOption,
    conclude,
    log,
    open_existing,
)
from stddb.errors import StddbError

if TYPE_CHECKING:
    from stddb.database import Database

_MODELS = "A name from 'stddb models', a model folder, or 'none' for MFCCs alone."


class Words(StrEnum):
    NONE = "none"
    SPHINX = "sphinx"
    WHISPER = "whisper"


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
    words: Annotated[
        Words, typer.Option(help="Also recognise words (slow). sphinx knows only English.")
    ] = Words.NONE,
    whisper_model: Annotated[
        str | None, typer.Option(metavar="NAME_OR_DIR", help="For --words whisper (default base).")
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
        typer.Option(metavar="CODE", help="Theirs, such as es: for Whisper, and as a hint."),
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="For --words whisper: cpu, cuda or cuda:N.")
    ] = None,
    speakers: SpeakersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Index recordings. What is unchanged is skipped.

    Example: stddb add corpus.stddb recordings/ --metadata speakers.csv
    """
    with _opened_or_made(db) as database:
        report = database.add(
            _expanded(paths),
            metadata=metadata,
            words=words.value,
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
    db: DatabasePath,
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
    db: DatabasePath,
    recording_ids: Annotated[list[str], typer.Argument(metavar="RECORDING_ID...")],
) -> None:
    """Take recordings out of the database. Their files are left alone.

    Example: stddb remove corpus.stddb interviews/tape-07
    """
    from stddb.runtime.progress import counted

    with open_existing(db, writable=True) as database:
        database.remove(recording_ids)
    log.info("removed %s", counted(len(set(recording_ids)), "recording"))


def redact(
    db: DatabaseOrArchive,
    spans: Annotated[list[str], typer.Argument(metavar="ID:START-END...", help="In seconds.")],
    reason: Annotated[str | None, typer.Option(help="Kept in the redactions table.")] = None,
    lift: Annotated[
        bool, typer.Option("--lift", help="Open the redactions there, and hear them again.")
    ] = False,
    audio_root: AudioRootOption = None,
) -> None:
    """Close passages, so that they can be neither found, read nor played.

    Example: stddb redact corpus.stddb tape-07:61-95.5 --reason "withdrawn by the narrator"
    """
    from stddb.runtime.progress import counted
    from stddb.search.query import Span

    if reason and lift:
        raise StddbError("--reason does not go with --lift")
    places = [Span.parse(Span.written(span, None)._asdict())[:3] for span in spans]
    with open_existing(db, writable=True) as database:
        for place in places:
            if lift:
                conclude(database.lift_redaction(*place, audio_root=audio_root), "heard again")
            else:
                database.redact(*place, reason=reason)
    if not lift:
        log.info("redacted %s; the audio files are unchanged", counted(len(places), "span"))


def reindex(
    db: DatabasePath,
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
    """If the command makes the file and then fails with nothing in it, the file goes too."""
    from stddb.database import connect
    from stddb.store.connection import delete_database
    from stddb.store.member_names import is_archive

    is_new = not (os.path.exists(path) or is_archive(path))
    with connect(path) as database:
        try:
            yield database
        except Exception:
            if is_new and not database.info()["recordings"]:
                database.close()
                delete_database(Path(path))
            raise
