"""Hits as a table for people: clock times, and the words around each."""

import io
import shutil
import textwrap
from collections.abc import Iterator

import pyarrow as pa

from stddb.audio.clock import clock
from stddb.exporting.results import Results
from stddb.formats.tables.results import write_results
from stddb.runtime.columns import text_column
from stddb.search.query import TOPIC
from stddb.speakers.turns import tells_who
from stddb.store.member_names import DATABASE

_CONTEXT_CHARACTERS = 24
_HEADING_LINES = 2
_INDENT = " " * 6
_WIDEST = 100
_ROUGH = "~"
_CHECKED = "+"


def notes_above(results: Results) -> list[str]:
    return [
        f"no likely hit for {query!r}; its hits below are weak"
        for query in results.unlikely_queries
    ]


def notes_below(results: Results) -> list[str]:
    notes = [f"{_CHECKED} marks a recogniser's words"] * any(
        line.is_checked for line in results.lines
    )
    if any(line.is_rough for line in results.lines):
        hint = "" if results.listener else "; --verify has a recogniser listen"
        notes += [f"{_ROUGH} marks a rough guess from the sound, which is no transcript{hint}"]
    return notes


def lines_for_people(results: Results, *, with_replies: bool) -> Iterator[str]:
    """Yield the table. A passage's text, and a reply, stand in full under their row."""
    is_topic = any(row["method"] == TOPIC for row in results.rows)
    table = _table(results)
    write_results(
        table.drop_columns("heard") if is_topic else table, "table", text := io.StringIO()
    )
    lines = text.getvalue().splitlines(keepends=True)
    yield from lines[:_HEADING_LINES]
    for n, line in enumerate(lines[_HEADING_LINES:]):
        yield line
        if is_topic:
            yield _indented(results.lines[n].within)
        if with_replies and results.rows:
            reply = results.replies[n]
            said = f"{reply.speaker or 'Reply'}: {reply.text}" if reply else "(no reply)"
            yield _indented(f"-> {said}")


def _indented(text: str) -> str:
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(shown, width, initial_indent=_INDENT, subsequent_indent=_INDENT) + "\n"


def _table(results: Results) -> pa.Table:
    """Columns that would say the same on every row are left out."""
    hits = results.hits
    heard = [
        f"{_ROUGH * is_rough}{_CHECKED * is_checked} "
        f"{_nearest(before[::-1])[::-1]} [{within}] {_nearest(after)}"
        for before, within, after, is_rough, is_checked in results.lines
    ]
    columns = {
        "query": hits["query"],
        "rank": hits["rank"],
        **({DATABASE: hits[DATABASE]} if DATABASE in hits.column_names else {}),
        "recording_id": hits["recording_id"],
        "channel": hits["channel"],
        "start": text_column([clock(row["start_s"]) for row in results.rows]),
        "end": text_column([clock(row["end_s"]) for row in results.rows]),
        "score": hits["score"],
        "decision": text_column(["yes" if row["decision"] else "no" for row in results.rows]),
        "speaker": text_column([speaker or "" for speaker in results.speakers]),
        "heard": text_column([" ".join(text.split()) for text in heard]),
    }
    if len({row["query"] for row in results.rows}) < 2:
        del columns["query"]
    if not tells_who(results.speakers):
        del columns["speaker"]
    if all(row["channel"] == 1 for row in results.rows):
        del columns["channel"]
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _nearest(text: str) -> str:
    """Return the whole words that it begins with."""
    return (
        text
        if len(text) <= _CONTEXT_CHARACTERS
        else text[: _CONTEXT_CHARACTERS + 1].rpartition(" ")[0]
    )
