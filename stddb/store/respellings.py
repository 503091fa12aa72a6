"""A machine's edits: the names of a list, laid over what a recogniser wrote for them.

Each holds only while the words under it are those that it was made for, so a person's transcript,
a correction or a new text simply takes its place.
"""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stddb.phonetics.timed_words import Word
from stddb.runtime.grouping import grouped
from stddb.store.connection import Connection, insert_rows, only
from stddb.store.older_formats import table_sql

TABLE = "stddb_index.respellings"
_ENDS = re.compile(r"(\W*)(.*?)((?:['’]s)?\W*)", re.DOTALL)


class Respelling(NamedTuple):
    recording_id: str
    channel: int
    start_s: float
    end_s: float
    written: str  # by the recogniser
    name: str
    score: float


def read_respellings(
    connection: Connection, among: Iterable[str] | None
) -> dict[str, list[Respelling]]:
    query = f"SELECT {', '.join(Respelling._fields)} FROM {table_sql(connection, 'respellings')}"
    rows = connection.execute(f"{query} WHERE {only(among)} ORDER BY ALL").fetchall()
    return grouped((row[0], Respelling._make(row)) for row in rows)


def respelt_names(connection: Connection) -> list[str]:
    query = f"SELECT DISTINCT name FROM {table_sql(connection, 'respellings')}"
    return [name for (name,) in connection.execute(query).fetchall()]


def write_respellings(connection: Connection, respellings: Sequence[Respelling]) -> None:
    """Replace them all."""
    connection.execute(f"DELETE FROM {TABLE}")
    insert_rows(connection, TABLE, Respelling._fields, respellings)


def respelt_runs(
    words: Sequence[Word], respellings: Iterable[Respelling]
) -> Iterable[tuple[slice, list[Word]]]:
    """Yield the runs that are to be replaced, each with its new words.

    Args:
        words: in the order of their channels and middles.
    """
    keys = [(word.channel, word.middle_s) for word in words]
    for own in respellings:
        first, end = (bisect_left(keys, (own.channel, s)) for s in (own.start_s, own.end_s))
        if end > first and " ".join(word.text for word in words[first:end]) == own.written:
            spelt = spelt_as(own.name, words[first:end])
            yield slice(first, end), [word._replace(confidence=own.score) for word in spelt]


def spelt_as(name: str, run: Sequence[Word]) -> list[Word]:
    """Return the name in the run's place, with the punctuation and the capital that it had."""
    opening, first, _ = word_parts(run[0].text)
    closing = word_parts(run[-1].text)[2]
    texts = name.split()
    if name.islower() and first[:1].isupper():
        texts = [text[0].upper() + text[1:] for text in texts]
    texts[0] = opening + texts[0]
    texts[-1] += re.sub("^['’]s", "", closing) if name.endswith(("'s", "’s")) else closing
    step_s = (run[-1].end_s - run[0].start_s) / len(texts)
    times_s = [round(run[0].start_s + n * step_s, 3) for n in range(len(texts) + 1)]
    return [
        run[0]._replace(start_s=times_s[n], end_s=times_s[n + 1], text=text)
        for n, text in enumerate(texts)
    ]


def word_parts(text: str) -> tuple[str, ...]:
    """Return the punctuation before a word, the word, and its possessive and punctuation."""
    found = _ENDS.fullmatch(text)
    return found.groups() if found else ("", text, "")
