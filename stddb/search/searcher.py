"""Answer queries of any kind with a table of hits."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pyarrow as pa

from stddb.errors import StddbError
from stddb.formats.judgments import Judgment
from stddb.layers.corpus import Corpus
from stddb.parallel import parallel_map, single_threaded_blas
from stddb.progress import log
from stddb.scoring.hits import Hits
from stddb.search.finding import find, has_calibration
from stddb.search.queries import Options, Query
from stddb.store.reader import Reader
from stddb.store.shards import ShardGoneError

Request = TypeVar("Request")
Answer = TypeVar("Answer")

PLACE = [
    ("recording_id", pa.string()),
    ("channel", pa.int32()),
    ("start_s", pa.float64()),
    ("end_s", pa.float64()),
]
HIT_SCHEMA = pa.schema(
    [
        ("query", pa.string()),
        *PLACE,
        ("score", pa.float64()),
        ("decision", pa.bool_()),
        ("rank", pa.int32()),
        ("method", pa.string()),
        ("matched", pa.string()),
    ]
)


def answer_each(
    reader: Reader, answer: Callable[[Corpus, Request], Answer], requests: Sequence[Request]
) -> list[Answer | StddbError]:
    """On every core. A faulty request gets its error, and spoils no other."""

    def attempt(corpus: Corpus, request: Request) -> Answer | StddbError:
        try:
            return answer(corpus, request)
        except StddbError as error:
            return error

    corpus = reader.corpus()
    try:
        with single_threaded_blas():
            return parallel_map(lambda request: attempt(corpus, request), requests)
    except ShardGoneError as error:
        if reader.corpus() is corpus:
            raise StddbError(f"the index is damaged: {error}") from error
        return answer_each(reader, answer, requests)  # another thread has merged shards meanwhile


def search(
    reader: Reader, requests: Sequence[tuple[Query, Options]]
) -> list[pa.Table | StddbError]:
    judgments = reader.judgments()
    answers = answer_each(
        reader, lambda corpus, asked: _hit_table(corpus, *asked, judgments), requests
    )
    tables = [answer for answer in answers if isinstance(answer, pa.Table)]
    if not tables:
        return answers
    corpus = reader.corpus()
    if any(o.method == "auto" and not has_calibration(corpus, q, o) for q, o in requests):
        log.info("no calibration applies here, so scores rank the hits but are not probabilities")
    places = pa.concat_tables(tables).select([name for name, _ in PLACE])
    matched = pa.array(reader.heard_at(places), pa.string())
    starts = iter(np.cumsum([0, *map(len, tables)]))
    return [
        answer.append_column("matched", matched.slice(next(starts), len(answer)))
        if isinstance(answer, pa.Table)
        else answer
        for answer in answers
    ]


def place_columns(corpus: Corpus, hits: Hits) -> list[pa.Array]:
    """The columns of ``PLACE``."""
    recording_ids, channels = (column.take(hits.tracks) for column in corpus.track_columns)
    return [recording_ids, channels, pa.array(hits.starts_ms / 1000), pa.array(hits.ends_ms / 1000)]


def _hit_table(
    corpus: Corpus, query: Query, options: Options, judgments: list[Judgment]
) -> pa.Table:
    hits, threshold = find(corpus, query, options, judgments)
    columns = [
        pa.repeat(query.name, hits.size),
        *place_columns(corpus, hits),
        hits.scores,
        hits.scores >= threshold,
        np.arange(1, hits.size + 1, dtype=np.int32),
        pa.repeat(options.method, hits.size),
    ]
    return pa.table(columns, HIT_SCHEMA.names[:-1])
