"""Tie the SQL macros to Python.

Each function takes its arguments as JSON and returns a result beside a problem. SQL raises the
problem, so that the user reads one line and not a Python traceback.
"""

import json
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, islice
from typing import Any

import pyarrow as pa
from duckdb.func import ARROW, SPECIAL

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.phonetics.words import split_words
from stddb.progress import a_few, log
from stddb.scoring.hits import Hits
from stddb.search.access.examples import span_places, span_tracks
from stddb.search.access.span_text import span_texts
from stddb.search.batch import HIT_SCHEMA, answer_each, no_hits
from stddb.search.process_pool import search
from stddb.search.queries import Options, Phonetic, Query, Span, Spoken, Typed
from stddb.search.udfs import stages
from stddb.search.udfs.svm_rerank import svm_rerank
from stddb.store.connection import Connection, sql_files
from stddb.store.reader import Reader

Arguments = dict[str, Any]
Batch = Callable[[Reader, list[Arguments]], list[Any]]

_UNWRAP = """
    CREATE TEMP MACRO stddb_{name}(arguments) AS list_transform(
        [{function}(to_json(arguments)::VARCHAR)],
        lambda got: CASE WHEN got.problem IS NULL THEN got.result ELSE error(got.problem) END
    )[1]
"""
_CONFINED_ROWS, _CONFINED_TERMS = 4, 50
_SUBJECTS = ("term", "phones", "example", "span", "hits")


@dataclass
class Confinement:
    """What the functions may do for SQL that comes from a stranger."""

    allows_files: bool = True
    expired: threading.Event = field(default_factory=threading.Event)

    def answers(
        self, batch: Callable[[list[Arguments]], list[Any]], rows: list[Arguments]
    ) -> list[Any]:
        """A few rows at a time, since DuckDB cannot interrupt Python."""
        if self.allows_files:
            return batch(rows)
        answers = []
        for start in range(0, len(rows), _CONFINED_ROWS):
            if self.expired.is_set():
                raise StddbError("the time is up")
            for given in (some := rows[start : start + _CONFINED_ROWS]):
                if "example" in given and not all(
                    isinstance(t, Span) for t in Spoken.parse(given["example"]).takes
                ):
                    raise StddbError("here an example must be a span of the corpus, and not a file")
                if any(
                    isinstance(given.get(n), list) and len(given[n]) > _CONFINED_TERMS
                    for n in ("term", "phones")
                ):
                    raise StddbError(f"here a list may have at most {_CONFINED_TERMS} terms")
            answers += batch(some)
        return answers


def register(connection: Connection, reader: Reader, confinement: Confinement) -> dict[str, str]:
    """Returns the name that each function was given."""
    functions: dict[str, tuple[Batch, pa.Schema | pa.DataType]] = {
        "search": (_search, HIT_SCHEMA),
        "pronounce": (partial(_stage, "pronounce"), stages.PRONUNCIATION_SCHEMA),
        "suffix_search": (partial(_stage, "suffix_search"), stages.MATCH_SCHEMA),
        "lsh_probe": (partial(_stage, "lsh_probe"), stages.NEIGHBOUR_SCHEMA),
        "svm_rerank": (_svm_rerank, HIT_SCHEMA),
        "dtw_score": (partial(_stage, "dtw_score"), pa.float64()),
        "heard": (_heard, pa.string()),
    }
    # Connections to one file share its functions, so each needs names of its own.
    names = {name: f"stddb_{name}_{uuid.uuid4().hex[:12]}" for name in functions}
    for name, (batch, schema) in functions.items():
        result = pa.list_(pa.struct(schema)) if isinstance(schema, pa.Schema) else schema
        empty = pa.table(
            {"answer": pa.array([], pa.struct({"result": result, "problem": pa.string()}))}
        )
        connection.create_function(
            names[name],
            _vectorised(partial(confinement.answers, partial(batch, reader)), schema),
            ["VARCHAR"],
            connection.from_arrow(empty).types[0],
            type=ARROW,
            null_handling=SPECIAL,
            side_effects=True,  # or EXPLAIN would run the search
        )
    return names


def define_macros(connection: Connection, names: dict[str, str]) -> None:
    for name, function in names.items():
        connection.execute(_UNWRAP.format(name=name, function=function))
    for path in sql_files("sql"):
        connection.execute(path.read_text(encoding="utf-8"))


def _vectorised(
    batch: Callable[[list[Arguments]], list[Any]], schema: pa.Schema | pa.DataType
) -> Callable[[pa.ChunkedArray], pa.Array]:
    def function(column: pa.ChunkedArray) -> pa.Array:
        rows = column.to_pylist()
        asked = {row: given for row in set(rows) if _has_subject(given := json.loads(row))}
        try:
            answered = dict(zip(asked, batch(list(asked.values())), strict=True))
        except StddbError as error:
            answered = dict.fromkeys(asked, error)
        answers = list(map(answered.get, rows))
        problems = pa.array(
            [str(a) if isinstance(a, StddbError) else None for a in answers], pa.string()
        )
        results = [None if isinstance(answer, StddbError) else answer for answer in answers]
        values = (
            _lists(results, schema) if isinstance(schema, pa.Schema) else pa.array(results, schema)
        )
        return pa.StructArray.from_arrays([values, problems], ["result", "problem"])

    return function


def _has_subject(given: Arguments) -> bool:
    """As elsewhere in SQL, NULL in gives nothing out."""
    subjects = [given[name] for name in _SUBJECTS if name in given]
    spans = [subject for subject in subjects if isinstance(subject, dict)]
    return None not in subjects + [v for span in spans for k, v in span.items() if k != "channel"]


def _lists(tables: list[pa.Table | None], schema: pa.Schema) -> pa.Array:
    filled = [schema.empty_table() if table is None else table for table in tables]
    columns = [column.combine_chunks() for column in pa.concat_tables(filled).columns]
    offsets = list(accumulate(map(len, filled), initial=0))
    return pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays(columns, schema.names))


def _search(reader: Reader, rows: list[Arguments]) -> list[Any]:
    requests = [
        [
            (query, Options.parse({k: v for k, v in given.items() if k not in _SUBJECTS}))
            for query in _queries(given)
        ]
        for given in rows
    ]
    answers = iter(search(reader, [request for own in requests for request in own]))
    return [_joined(list(islice(answers, len(own)))) for own in requests]


def _queries(given: Arguments) -> list[Query]:
    """A blank among many terms, as from an empty cell, must not end the whole statement."""
    if "example" in given:
        return [Spoken.parse(given["example"])]
    subject, is_typed = given.get("term", given.get("phones")), "term" in given
    texts = [
        str(own) for own in (subject if isinstance(subject, list) else [subject]) if own is not None
    ]
    kept = [text for text in texts if (split_words(text) if is_typed else text.strip())]
    if len(kept) < len(texts):
        log.warning("skipped the blank term %s", a_few(text for text in texts if text not in kept))
    return [Typed(text) if is_typed else Phonetic(text) for text in kept]


def _joined(answers: list[pa.Table | StddbError]) -> pa.Table | StddbError:
    problem = next((answer for answer in answers if isinstance(answer, StddbError)), None)
    return problem or pa.concat_tables(answers or [no_hits()])


def _heard(reader: Reader, rows: list[Arguments]) -> list[Any]:
    spans = answer_each(reader, _heard_place, rows)
    texts = iter(span_texts(reader, Hits.joined(s for s in spans if isinstance(s, Hits))))
    return [
        (next(texts) if span.size else "") if isinstance(span, Hits) else span for span in spans
    ]


def _heard_place(corpus: Corpus, given: Arguments) -> Hits:
    """In the channel with the most speech there; or none, if the recording has no speech."""
    span = Span.parse(given["span"])
    if span.recording_id in corpus.durations_s and span.recording_id not in corpus.tracks_of:
        return Hits.joined([])
    places = span_tracks(corpus, span)
    speech = span_places(corpus, span) if places.size > 1 and corpus.shards[Layer.SOUND] else places
    return places.take(places.tracks == speech.tracks[0] if speech.size else slice(1))


def _svm_rerank(reader: Reader, rows: list[Arguments]) -> list[Any]:
    return answer_each(reader, svm_rerank, rows)


def _stage(name: str, reader: Reader, rows: list[Arguments]) -> list[Any]:
    return answer_each(reader, getattr(stages.Stages(), name), rows)
