"""Match the rows of a metadata table to recordings, and store them."""

from collections.abc import Callable, Mapping

from stddb.audio.files import NameMatcher
from stddb.formats.tables.metadata import Metadata
from stddb.runtime.progress import a_few, counted, log
from stddb.store.connection import Connection
from stddb.store.metadata import (
    DETECTED_LANGUAGE,
    LANGUAGE,
    metadata_columns,
    text_columns,
    write_metadata,
)


def matched_rows(
    metadata: Metadata, known: Mapping[str, str | None], fail: Callable[[str], None]
) -> dict[str, int]:
    """Return the row of each recording, given their paths.

    Rows that match no recording are only reported: a sheet may describe more than was added.
    """
    matcher = NameMatcher(known)
    rows: dict[str, int] = {}
    unmatched = []
    clashing = set()
    for row, key in enumerate(metadata.keys):
        names = matcher.candidates(key)
        if len(names) > 1:
            fail(f"{metadata.path}: {key!r} could be any of {a_few(names)}; use the whole id")
        elif not names:
            unmatched.append(key)
        elif (first := rows.setdefault(names[0], row)) != row and (
            metadata.columns.slice(first, 1) != metadata.columns.slice(row, 1)
        ):
            clashing.add(names[0])
    if clashing:
        fail(f"{metadata.path}: rows disagree about {a_few(sorted(clashing))}, so none was used")
    if unmatched and not rows and known:
        fail(
            f"{metadata.path}: no row matches: it has {a_few(unmatched)}, not {a_few(known)}; "
            "head the column of the files' names 'file'"
        )
    elif unmatched:
        count = counted(len(unmatched), "row")
        log.warning("%s: no recording for %s: %s", metadata.path, count, a_few(unmatched))
    return {name: row for name, row in rows.items() if name not in clashing}


def write_rows(connection: Connection, metadata: Metadata, rows: Mapping[str, int]) -> None:
    before = metadata_columns(connection)
    texts = text_columns(connection)
    columns = metadata.columns
    for n, name in enumerate(columns.column_names):
        if name.strip().lower() in texts:  # queries that were written for it must go on working
            columns = columns.set_column(n, name, metadata.as_text[n])
    write_metadata(connection, list(rows), columns.take(list(rows.values())))
    ours = {name.strip().lower() for name in (*columns.column_names, LANGUAGE, DETECTED_LANGUAGE)}
    left = [name for name in before if name.lower().removeprefix("metadata_") not in ours]
    if left and metadata_columns(connection) != before:  # one may have been renamed, to hide names
        log.warning("%s: the database keeps columns that it lacks: %s", metadata.path, a_few(left))
