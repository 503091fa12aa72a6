"""``stddb transcribe``."""

from typing import Annotated

from typer import Option

from stddb.commands.common import (
    WORDS_HELP,
    AudioRootOption,
    DatabaseOrArchive,
    RecordingIds,
    SchedulerOption,
    WhereOption,
    WhisperModelOption,
    conclude,
    open_existing,
)


def transcribe(
    db: DatabaseOrArchive,
    recording_ids: RecordingIds = None,
    where: WhereOption = None,
    words: Annotated[str, Option(metavar="NAME", help=WORDS_HELP)] = "auto",
    whisper_model: WhisperModelOption = None,
    language: Annotated[
        str | None, Option(metavar="CODE", help="Theirs, such as es. Default: the metadata's.")
    ] = None,
    device: Annotated[str | None, Option(metavar="NAME", help="cpu, cuda or cuda:N.")] = None,
    audio_root: AudioRootOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Write down what no transcript has yet. Run it again to resume.

    Example: stddb transcribe corpus.stddb --where "year = 1974"
    """
    with open_existing(db, writable=True) as database:
        report = database.transcribe(
            recording_ids or None,
            where=where,
            words=words,
            whisper_model=whisper_model,
            language=language,
            device=device,
            audio_root=audio_root,
            scheduler=scheduler,
            progress=True,
        )
    conclude(report, "transcribed")
