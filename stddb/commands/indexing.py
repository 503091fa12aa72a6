"""The commands that change what is indexed."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stddb.commands.common import DatabasePath, LexiconOption, log, open_existing

if TYPE_CHECKING:
    from stddb.database import Database
    from stddb.ingest.report import Report

_MODELS = "A model folder, 'english' for the bundled network, or 'none' for MFCCs alone."


class Words(StrEnum):
    NONE = "none"
    SPHINX = "sphinx"


def add(
    db: DatabasePath,
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files and folders.")],
    metadata: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="CSV, TSV, JSON or Parquet, one row per recording."),
    ] = None,
    words: Annotated[
        Words, typer.Option(help="Also transcribe English words (slow).")
    ] = Words.NONE,
    model: Annotated[
        str | None,
        typer.Option(metavar="DIR", help=f"{_MODELS} Default: the database's own, else english."),
    ] = None,
    lexicon: LexiconOption = None,
) -> None:
    """Index recordings. What is unchanged is skipped.

    Example: stddb add corpus.stddb recordings/ --metadata speakers.csv
    """
    with _opened_or_made(db) as database:
        report = database.add(
            paths, metadata=metadata, words=words.value, model=model, lexicon=lexicon, progress=True
        )
        _conclude(report, "indexed")


def import_files(
    db: DatabasePath,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CTM files.")],
    lexicon: LexiconOption = None,
) -> None:
    """Import timed word transcripts.

    Example: stddb import corpus.stddb transcript.ctm
    """
    with _opened_or_made(db) as database:
        _conclude(database.import_files(files, lexicon=lexicon), "imported the words of")


def remove(
    db: DatabasePath,
    recording_ids: Annotated[list[str], typer.Argument(metavar="RECORDING_ID...")],
) -> None:
    """Take recordings out of the database. Their files are left alone.

    Example: stddb remove corpus.stddb interviews/tape-07
    """
    from stddb.progress import counted

    with open_existing(db, writable=True) as database:
        database.remove(recording_ids)
    log.info("removed %s", counted(len(set(recording_ids)), "recording"))


def reindex(
    db: DatabasePath,
    model: Annotated[
        str | None, typer.Option(metavar="DIR", help=f"Hear all the audio again. {_MODELS}")
    ] = None,
    lexicon: LexiconOption = None,
    permutations: Annotated[
        int | None, typer.Option(help="How many sorted signature tables to keep.")
    ] = None,
) -> None:
    """Rebuild the indexes from what the database holds.

    Example: stddb reindex corpus.stddb --lexicon names.txt
    """
    with open_existing(db, writable=True) as database:
        report = database.reindex(
            model=model, lexicon=lexicon, permutations=permutations, progress=True
        )
    _conclude(report, "rebuilt the index of")


@contextmanager
def _opened_or_made(path: Path) -> Iterator["Database"]:
    """If the command makes the file and then fails with nothing in it, the file goes too."""
    from stddb.database import connect

    is_new = not path.exists()
    with connect(path) as database:
        try:
            yield database
        except Exception:
            if is_new and not database.info()["recordings"]:
                database.close()
                path.unlink()
            raise


def _conclude(report: "Report", verb: str) -> None:
    from stddb.progress import counted

    parts = [f"{verb} {counted(len(report.indexed), 'recording')}"]
    parts += [f"{len(report.unchanged):,} unchanged"] if report.unchanged else []
    parts += [counted(len(report.failures), "problem")] if report.failures else []
    log.info("%s", "; ".join(parts))
    if report.failures:
        raise typer.Exit(1)
