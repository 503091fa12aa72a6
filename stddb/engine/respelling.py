"""Keep the transcripts' names spelt as the user's lists have them."""

from collections.abc import Collection

from stddb.engine.files import Files
from stddb.errors import StddbError
from stddb.ingest import editing, names, new_edits
from stddb.layers.places import Span
from stddb.phonetics.words import joined_words, split_words
from stddb.runtime.progress import a_few, counted, log
from stddb.search.term import Term
from stddb.store import settings
from stddb.store.connection import transaction
from stddb.store.metadata import metadata_columns
from stddb.store.open_file import OpenFile
from stddb.store.respellings import read_respellings, spelt_as, write_respellings
from stddb.transcripts.reading import words_in

_IS_OFF = "respelling_is_off"  # a setting


def respell(files: Files, columns: Collection[str]) -> int:
    """Spell all the listed names afresh, and from now on. Return how many places that changes.

    Args:
        columns: of the metadata, that hold names too.
    """
    files.check_writable()
    known = {name for own, _ in files.each_connection() for name in metadata_columns(own)}
    if unknown := sorted({*columns} - known):
        others = f"it has {', '.join(sorted(known))}" if known else "give 'stddb add --metadata'"
        raise StddbError(f"the metadata has no column {a_few(unknown)}; {others}")
    count = 0
    for database in files.databases():
        with files.opened(database) as file:
            with file.writing() as connection, transaction(connection):
                earlier = settings.get(connection, names.NAME_COLUMNS) or []
                settings.put(connection, names.NAME_COLUMNS, sorted({*earlier, *columns}))
                settings.put(connection, _IS_OFF, False)
            count += update(file)
    return count


def undo(files: Files) -> int:
    """Take back every respelling, and make no more unasked. Return how many there were."""
    files.check_writable()
    count = 0
    for database in files.databases():
        with files.writing(database) as (connection, _), settings.changing_index(connection):
            count += sum(map(len, read_respellings(connection, None).values()))
            write_respellings(connection, [])
            settings.put(connection, names.NAME_COLUMNS, [])
            settings.put(connection, _IS_OFF, True)
    return count


def update(file: OpenFile, term: str | None = None) -> int:
    """Follow a change of the text or of the lists, and return the number of respellings.

    Args:
        term: the only one that has been added or taken away, if that is so.
    """
    with file.reader.borrow() as connection:
        if settings.get(connection, _IS_OFF):
            return 0
        listed = names.listed_names(connection, file.reader.corpus())
        old = [own for found in read_respellings(connection, None).values() for own in found]
    changed = term and split_words(term.split("|")[0])
    sought = [name for name in listed if changed in (None, split_words(name))]
    kept = [own for own in old if own.name in listed and own.name not in sought]
    new = names.without_rivals([*kept, *names.find_respellings(file.reader, sought)])
    if new != sorted(old):
        with file.writing() as connection, settings.changing_index(connection):
            write_respellings(connection, new)
    if added := {own[:4] for own in new} - {own[:4] for own in old}:
        places = counted(len(added), "place")
        log.info("a listed name was spelt your way in %s; 'stddb respell' lists them", places)
    return len(new)


def spell_hit(files: Files, span: Span, name: str) -> str:
    """Correct the words at a hit to the term that was sought. Return the new words."""
    with files.changing(span) as (connection, reader, own):
        corpus = reader.corpus()
        words = [word for word, _ in words_in(reader, [own])[0]]
        run = names.nearest_run(corpus, Term.typed(corpus, name), words, own)
        text = joined_words(word.text for word in spelt_as(name, run)) if run else name
        if run:
            own = own._replace(start_s=run[0].start_s, end_s=run[-1].end_s)
        editing.make(connection, [new_edits.correction(connection, reader, own, text)])
    return text
