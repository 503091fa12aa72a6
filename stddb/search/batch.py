"""Answer queries of any kind with a table of hits."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from stddb.columns import number_column, text_column
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.parallel import parallel_map, single_threaded_blas
from stddb.progress import log
from stddb.scoring.hits import Hits
from stddb.search.access.matched_text import MatchedText, with_words
from stddb.search.pipeline import find, has_calibration
from stddb.search.queries import Options, Query
from stddb.store.bundles import DamagedError
from stddb.store.reader import Reader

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
        except DamagedError:
            raise
        except StddbError as error:
            return error

    corpus = reader.corpus()
    try:
        with single_threaded_blas():
            return parallel_map(lambda request: attempt(corpus, request), requests)
    except DamagedError:
        if reader.corpus() is corpus:
            raise
        return answer_each(reader, answer, requests)  # another thread has merged shards meanwhile


def search(
    reader: Reader, requests: Sequence[tuple[Query, Options]]
) -> list[pa.Table | StddbError]:
    answers = answer_each(reader, _find, requests)
    found = [answer for answer in answers if isinstance(answer, _Found)]
    if any(own.lacks_calibration for own in found):
        log.info("no calibration applies here, so scores rank the hits but are not probabilities")
    matched = iter(with_words(reader, [own.matched for own in found]))
    return [
        answer.table.append_column("matched", text_column(next(matched)))
        if isinstance(answer, _Found)
        else answer
        for answer in answers
    ]


def no_hits() -> pa.Table:
    return HIT_SCHEMA.empty_table()


def place_columns(corpus: Corpus, hits: Hits) -> list[pa.Array]:
    """The columns of ``PLACE``."""
    tracks = [corpus.tracks[track] for track in hits.tracks.tolist()]
    channels = np.array([channel for _, channel in tracks], np.int32)
    times = (number_column(times_ms / 1000) for times_ms in (hits.starts_ms, hits.ends_ms))
    return [text_column([name for name, _ in tracks]), number_column(channels), *times]


class _Found(NamedTuple):
    table: pa.Table  # all but ``matched``
    matched: MatchedText
    lacks_calibration: bool


def _find(corpus: Corpus, request: tuple[Query, Options]) -> _Found:
    query, options = request
    hits, threshold = find(corpus, query, options)
    columns = [
        text_column([query.name] * hits.size),
        *place_columns(corpus, hits),
        number_column(hits.scores),
        number_column(hits.scores >= threshold),
        number_column(np.arange(1, hits.size + 1, dtype=np.int32)),
        text_column([options.method] * hits.size),
    ]
    return _Found(
        pa.Table.from_arrays(columns, HIT_SCHEMA.names[:-1]),
        MatchedText.at(corpus, hits),
        options.method == "auto" and not has_calibration(corpus, query, options),
    )
