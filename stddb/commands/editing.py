"""``stddb correct``, ``stddb respell``, ``stddb undo`` and ``stddb redo``."""

from typing import Annotated

from typer import Argument, Option

from stddb.commands.common import AudioRootOption, DatabaseOrArchive, log, open_existing
from stddb.errors import StddbError

RecordingId = Annotated[
    str | None, Argument(metavar="[RECORDING_ID]", help="Without it, the latest of any.")
]


def correct(
    db: DatabaseOrArchive,
    span: Annotated[str, Argument(metavar="ID:START-END", help="In seconds.")],
    text: Annotated[str, Argument(help="What is said there; '' for nothing.")],
    channel: Annotated[
        int | None, Option(metavar="N", help="Default: the one with the most speech there.")
    ] = None,
) -> None:
    """Put your own words in place of those of a span.

    Example: stddb correct corpus.stddb tape-07:61.2-61.9 "Marrowick"
    """
    from stddb.layers.places import Span

    place = Span.written(span, channel)
    with open_existing(db, writable=True) as database:
        database.correct(*place[:3], text, channel=channel)
    log.info("corrected %s; 'stddb undo' takes that back", place)


def respell(
    db: DatabaseOrArchive,
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Of the metadata, that holds names too. May be repeated."),
    ] = None,
    undo: Annotated[bool, Option("--undo", help="Take them all back, and make no more.")] = False,
) -> None:
    """Spell the names of the watch list and the lexicon your way, and list the places.

    Example: stddb respell corpus.stddb --column narrator
    """
    from stddb.audio.clock import clock
    from stddb.runtime.progress import counted

    if undo and column:
        raise StddbError("--undo takes no --column")
    with open_existing(db, writable=True) as database:
        if undo:
            log.info("took back %s", counted(database.undo_respelling(), "respelling"))
            return
        count = database.respell(column or ())
        listed = database.sql(
            "SELECT recording_id, start_s, written, name, score FROM respellings ORDER BY ALL"
        )
        for recording_id, start_s, written, name, score in listed.fetchall():
            print(f"{recording_id}  {clock(start_s)}  {score:4.0%}  {written} -> {name}")
    if count:
        log.info("a name is respelt in %s; --undo takes them all back", counted(count, "place"))
    else:
        log.info("no name of the watch list, the lexicon or a --column was found misspelt")


def undo(
    db: DatabaseOrArchive,
    recording_id: RecordingId = None,
    word: Annotated[
        str | None, Option(help="Take back this kept word, whenever it was kept.")
    ] = None,
    audio_root: AudioRootOption = None,
) -> None:
    """Take back the latest correction, name, stretch, mark, kept word or redaction.

    Example: stddb undo corpus.stddb tape-07
    """
    if word is not None and recording_id:
        raise StddbError("--word takes no RECORDING_ID")
    with open_existing(db, writable=True) as database:
        if word is None:
            done = database.undo(recording_id, audio_root=audio_root)
        else:
            database.forget_word(word)
            done = f"the keeping of {word!r}"
    log.info("undid %s", done)


def redo(
    db: DatabaseOrArchive, recording_id: RecordingId = None, audio_root: AudioRootOption = None
) -> None:
    """Make again the edit that was undone last.

    Example: stddb redo corpus.stddb
    """
    with open_existing(db, writable=True) as database:
        done = database.redo(recording_id, audio_root=audio_root)
    log.info("redid %s", done)
