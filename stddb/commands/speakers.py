"""``stddb diarize`` and ``stddb speakers``."""

from typing import Annotated

from typer import Option

from stddb.commands.common import (
    AudioRootOption,
    DatabaseOrArchive,
    Format,
    RecordingIds,
    SchedulerOption,
    SpeakersOption,
    WhereOption,
    conclude,
    open_existing,
    print_rows,
)
from stddb.errors import StddbError


def diarize(
    db: DatabaseOrArchive,
    recording_ids: RecordingIds = None,
    where: WhereOption = None,
    speakers: SpeakersOption = None,
    audio_root: AudioRootOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Find who speaks when, where add did not, or with another number of speakers.

    Example: stddb diarize corpus.stddb tape-07 --speakers 2
    """
    with open_existing(db, writable=True) as database:
        report = database.diarize(
            recording_ids or None,
            where=where,
            speakers=speakers,
            audio_root=audio_root,
            scheduler=scheduler,
            progress=True,
        )
    conclude(report, "forgot the voices of" if speakers == "none" else "found the speakers of")


def speakers(
    db: DatabaseOrArchive,
    recording_ids: RecordingIds = None,
    where: WhereOption = None,
    rename: Annotated[
        tuple[str, str] | None,
        Option(metavar="OLD NEW", help="Name a speaker; a name that is in use merges the two."),
    ] = None,
    assign: Annotated[
        tuple[float, float, str] | None,
        Option(metavar="START END NAME", help="Give those seconds to someone; '' takes it back."),
    ] = None,
    channel: Annotated[int | None, Option(metavar="N", help="For --assign.")] = None,
    accept: Annotated[bool, Option("--accept", help="Use the names that are suggested.")] = False,
    role: Annotated[
        str | None, Option(metavar="NAME", help="Give this name to one speaker of each recording.")
    ] = None,
    who: Annotated[
        str | None,
        Option(metavar="RULE", help="For --role: the one who asks (the default), talks or opens."),
    ] = None,
    output_format: Annotated[Format, Option("--format", help="Of the list.")] = Format.TABLE,
) -> None:
    """List the speakers, with suggested names. Or name them, merge them and correct their turns.

    Example: stddb speakers corpus.stddb tape-07 --rename "Speaker 1" Interviewer
    """
    if (rename or assign) and (len(recording_ids or ()) != 1 or where):
        raise StddbError("--rename and --assign need one RECORDING_ID")
    if channel is not None and not assign:
        raise StddbError("--channel goes with --assign")
    if who is not None and role is None:
        raise StddbError("--who goes with --role")
    is_changed = bool(rename or assign or accept) or role is not None
    with open_existing(db, writable=is_changed) as database:
        if role is not None:
            database.name_role(role, recording_ids or None, who=who or "asks", where=where)
        if recording_ids and rename:
            database.rename_speaker(recording_ids[0], *rename)
        if recording_ids and assign:
            database.assign_speaker(
                recording_ids[0], *assign[:2], assign[2] or None, channel=channel
            )
        if accept:
            listed = database.speakers(recording_ids or None, where=where).fetchall()
            for recording_id, speaker, *_, suggestion in listed:
                if suggestion:
                    database.rename_speaker(recording_id, speaker, suggestion)
        rows = database.speakers(recording_ids or None, where=where).to_arrow_table()
    print_rows(rows, output_format)
