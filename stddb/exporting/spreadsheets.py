"""Tables for people who open them in a spreadsheet program."""

import io
from pathlib import Path

import pyarrow as pa

from stddb.audio.clock import clock
from stddb.errors import StddbError
from stddb.exporting.results import Results, distinct
from stddb.formats.tables.results import as_text, plain_rows, write_results
from stddb.runtime.columns import text_column
from stddb.search.udfs.functions import REPLY_SCHEMA

_MOST_ROWS, _LONGEST_CELL = 1_048_575, 32_767  # that Excel holds


def described_hits(results: Results) -> pa.Table:
    """Return the hits with their words, speakers, marks and metadata."""
    rows, lines = results.rows, results.lines
    sources = (
        "rough guess" if n.is_rough else "recogniser" if n.is_checked else "transcript"
        for n in lines
    )
    added = {
        "time": text_column([clock(row["start_s"]) for row in rows]),
        "speaker": pa.array(results.speakers, pa.string()),
        "before": text_column([line.before for line in lines]),
        "words": text_column([line.within for line in lines]),
        "after": text_column([line.after for line in lines]),
        "words_from": text_column(list(sources)),
        "correct": pa.array(results.marks, pa.bool_()),
    }
    described = dict.fromkeys(name for facts in results.metadata.values() for name in facts)
    facts = [
        pa.array([results.metadata[row["recording_id"]].get(name) for row in rows], pa.string())
        for name in described
    ]
    replies = reply_columns(results)
    names = distinct([*results.hits.column_names, *added, *described, *replies])
    return pa.table([*results.hits.columns, *added.values(), *facts, *replies.values()], names)


def reply_columns(results: Results) -> dict[str, pa.Array]:
    return {
        f"reply_{name}": pa.array([own and getattr(own, name) for own in results.replies], kind)
        for name, kind in zip(REPLY_SCHEMA.names, REPLY_SCHEMA.types, strict=True)
    }


def spreadsheet_bytes(table: pa.Table, kind: str, name: Path | str) -> bytes:
    if kind == "xlsx":
        return _workbook(table, name)
    write_results(table, "csv", text := io.StringIO())
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel guesses a code page


def _workbook(table: pa.Table, name: Path | str) -> bytes:
    """Text is written as text, so 007 stays 007 and nothing is run as a formula."""
    import xlsxwriter

    if len(table) > _MOST_ROWS:
        raise StddbError(f"{name}: a workbook holds at most {_MOST_ROWS:,} rows; use CSV")
    with xlsxwriter.Workbook(data := io.BytesIO(), {"nan_inf_to_errors": True}) as book:
        (sheet := book.add_worksheet()).freeze_panes(1, 0)
        for n, row in enumerate([table.column_names, *plain_rows(table)]):
            for k, value in enumerate(row):
                if isinstance(value, int | float):
                    sheet.write(n, k, value)
                elif len(text := as_text(value)) > _LONGEST_CELL:
                    raise StddbError(f"{name}: row {n} has a text too long for a cell; use CSV")
                elif text:
                    sheet.write_string(n, k, text)
    return data.getvalue()
