"""What the page asks of lists of hits and of SQL: to show, count, save and export them."""

import logging
import shutil
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pyarrow as pa
from fastapi import APIRouter, Body, Response

from stddb.audio.closed_spans import is_closed
from stddb.engine import browsing, runs, sandbox
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting import destinations, tiers
from stddb.exporting.report import hit_cards
from stddb.exporting.results import Results, as_hits, file_name
from stddb.exporting.spreadsheets import described_hits, spreadsheet_bytes
from stddb.runtime.progress import Messages
from stddb.search.decide import EVEN_ODDS
from stddb.search.options import OPTIONS, parse_options
from stddb.search.query import TOPIC
from stddb.server.api import Hit, as_json
from stddb.server.listings import Listed, Listing
from stddb.server.page_api import Text, attachment
from stddb.server.state import Reading, State, Writing
from stddb.server.wording import for_the_page

_LEAST_COUNTED = 0.01
_BY_SPEAKER = "said_by"
_MOST_PLAYABLE = 200
_MOST_EXPORTED_ROWS = 1_000_000
router = APIRouter(prefix="/page", include_in_schema=False)
Shown = Annotated[list[Hit] | None, Body()]  # None means all the likely ones


@router.get("/hits")
def hits(state: Reading, asked: Listed) -> dict[str, Any]:
    with state.lease.engine() as engine, Messages.captured() as messages:
        results, hidden = asked.results(state, engine)
        cards = _cards(results)
    warnings = [for_the_page(line) for level, line in messages if level == logging.WARNING]
    return cards | {"hidden": str(hidden) * bool(hidden.likely), "warnings": warnings}


@router.post("/cards")
def cards(state: Reading, asked: Listed, shown: Annotated[list[Hit], Body(embed=True)]) -> Any:
    """Return some hits as they now stand, in the same order. Those that have gone are left out."""
    with state.lease.engine() as engine:
        known = engine.named(hit.recording_id for hit in shown)
        results = asked.of_shown(state, engine, [hit for hit in shown if hit.recording_id in known])
        is_open = [
            not is_closed(row["start_s"], row["end_s"], results.redactions[row["recording_id"]])
            for row in results.rows
        ]
        return _cards(replace(results, hits=results.hits.filter(pa.array(is_open, pa.bool_()))))


def _cards(results: Results) -> dict[str, Any]:
    cards = hit_cards(results)
    has_others = any(len({turn.speaker for turn in own}) > 1 for own in results.turns.values())
    for hit, reply in zip(cards["hits"], results.replies if has_others else (), strict=has_others):
        hit["reply"] = reply and reply._asdict()
    return cards | {"tells_likely": all(results.tell_likely)}


@router.post("/counts")
def counts(state: Reading, asked: Listed, by: Text) -> list[tuple[str, float]]:
    """Return the sum of the probabilities, for each value of a column or for each speaker."""
    others = [given for given in asked.filter if not given.startswith(f"{by}=")]
    changes: dict[str, Any] = {"top_k": None, "min_score": _LEAST_COUNTED}
    changes |= {"min_score": EVEN_ODDS} if asked.topic else {}
    changes |= {_BY_SPEAKER: None} if by == _BY_SPEAKER else {}
    with state.lease.engine() as engine:
        if (values := {} if by == _BY_SPEAKER else engine.columns().get(by)) is None:
            raise StddbError(f"recordings has no column {by!r}")
        found, _ = asked.model_copy(update={"filter": others}).results(state, engine, **changes)
        names = [row["recording_id"] for row in found.rows]
        groups = found.speakers if by == _BY_SPEAKER else list(map(values.get, names))
    totals = defaultdict(float, dict.fromkeys((value or "" for value in values.values()), 0.0))
    for group, row in zip(groups, found.rows, strict=True):
        # A passage's score is no probability, so those that are found count as one each.
        totals[group or ""] += row["decision"] if row["method"] == TOPIC else row["score"]
    return sorted(totals.items(), key=lambda pair: -pair[1])[: browsing.MOST_VALUES]


@router.post("/export")
def export(state: Reading, asked: Listed, format: Text, shown: Shown = None) -> Response:
    with state.lease.engine() as engine:
        return _download(_kept(state, engine, asked, shown), format)


@router.post("/runs")
def save(state: Writing, asked: Listed, name: Text, shown: Shown = None) -> int:
    with state.lease.engine() as engine:
        found = _kept(state, engine, asked, shown).hits
    options = parse_options(asked.model_dump(include=set(OPTIONS)))
    queries = list(dict.fromkeys([*asked.term, *found["query"].to_pylist()]))
    with state.lease.engine(writable=True) as engine:
        runs.save(engine, name, queries, options, found)
    return len(found)


@router.post("/sql")
def sql(state: Reading, query: Text) -> dict[str, Any]:
    with state.lease.engine() as engine:
        table = sandbox.run_query(engine, query)
        places = ["recording_id", "start_s", "end_s"]
        is_playable = all(table.column_names.count(name) == 1 for name in places)
        answer = {"table": bytes(as_json(table).body).decode(), "failures": engine.failures}
        first = table.slice(0, _MOST_PLAYABLE)
        if is_playable and not any(first[name].null_count for name in places):
            found = as_hits(first, engine.locator())
            return _cards(Results(engine.reading, "hits", found, None, state.audio_root)) | answer
        return answer


@router.post("/sql/export")
def export_rows(state: Reading, query: Text, format: Text) -> Response:
    with state.lease.engine() as engine:
        table = sandbox.run_query(engine, query, _MOST_EXPORTED_ROWS + 1)
    if len(table) > _MOST_EXPORTED_ROWS:
        raise StddbError(f"the answer has over {_MOST_EXPORTED_ROWS:,} rows; ask for less of it")
    name = "rows.xlsx" if format == "xlsx" else "rows.csv"
    return attachment(name, spreadsheet_bytes(table, format, name))


def _kept(state: State, engine: Engine, asked: Listing, shown: list[Hit] | None) -> Results:
    if shown is not None:
        return asked.of_shown(state, engine, shown)
    return asked.results(state, engine, top_k=None, min_score=EVEN_ODDS)[0]


def _download(results: Results, kind: str) -> Response:
    """Return what would be a folder comes as a zip file."""
    ending = destinations.EXTENSIONS.get(kind, "")
    name = file_name(results.title)
    if kind == "csv":
        return attachment(name + ending, spreadsheet_bytes(described_hits(results), kind, name))
    is_folder = kind == "clips" or kind in tiers.EXTENSIONS
    with tempfile.TemporaryDirectory(prefix="stddb-") as scratch:
        out = Path(scratch, "hits" if is_folder else f"hits{ending}")
        if is_folder:
            out.mkdir()
        if (problems := destinations.export(results, out, kind, None)) and kind == "clips":
            raise StddbError(problems[0])
        out = Path(shutil.make_archive(str(out), "zip", out)) if is_folder else out
        return attachment(name + out.suffix, out.read_bytes())
