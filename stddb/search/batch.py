"""Answer queries of any kind with a table of hits."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from stddb.arrays import Floats
from stddb.columns import number_column, text_column
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.parallel import parallel_map, single_threaded_blas
from stddb.progress import log
from stddb.scoring.hits import Hits
from stddb.search.access.matched_text import MatchedText, with_words
from stddb.search.access.needs import read_by_auto
from stddb.search.pipeline import decide, has_calibration, log_odds
from stddb.search.queries import Options, Query
from stddb.store.bundles import DamagedError
from stddb.store.reader import Reader

Request = TypeVar("Request")
Answer = TypeVar("Answer")
Requests = Sequence[tuple[Query, Options]]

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
    return reader.retrying(lambda corpus: answer_each_in(corpus, answer, requests))


def answer_each_in(
    corpus: Corpus, answer: Callable[[Corpus, Request], Answer], requests: Sequence[Request]
) -> list[Answer | StddbError]:
    """On every core. A faulty request gets its error, and spoils no other."""

    def attempt(request: Request) -> Answer | StddbError:
        try:
            return answer(corpus, request)
        except DamagedError:
            raise
        except StddbError as error:
            return error

    with single_threaded_blas():
        return parallel_map(attempt, requests)


class Ranked(NamedTuple):
    """A query's hits, before they are weighed together."""

    hits: pa.Table  # the best, without ``score``, ``decision`` and ``rank``
    logits: Floats  # theirs, and then those of the next best
    is_calibrated: bool
    lacks_calibration: bool  # though the method has one


def search(reader: Reader, requests: Requests) -> list[pa.Table | StddbError]:
    note_calibration(answers := ranked(reader, requests))
    corpus = reader.corpus()
    return [
        decided(query, answer, corpus.seconds(options.among), options)
        if isinstance(answer, Ranked)
        else answer
        for answer, (query, options) in zip(answers, requests, strict=True)
    ]


def ranked(reader: Reader, requests: Requests) -> list[Ranked | StddbError]:
    _fill_cache(reader, requests)
    answers = answer_each(reader, _rank, requests)
    texts = iter(with_words(reader, [own[1] for own in answers if not isinstance(own, StddbError)]))
    return [
        own
        if isinstance(own, StddbError)
        else own[0]._replace(hits=own[0].hits.append_column("matched", text_column(next(texts))))
        for own in answers
    ]


def decided(query: Query, found: Ranked, seconds: float, options: Options) -> pa.Table:
    scores, threshold = decide(query, found.logits, found.is_calibrated, seconds, options)
    table, scores = found.hits, scores[: len(found.hits)]
    for name, values in (
        ("score", scores),
        ("decision", scores >= threshold),
        ("rank", np.arange(1, len(scores) + 1, dtype=np.int32)),
    ):
        table = table.add_column(HIT_SCHEMA.get_field_index(name), name, number_column(values))
    return table


def note_calibration(answers: Iterable[Ranked | StddbError]) -> None:
    if any(isinstance(own, Ranked) and own.lacks_calibration for own in answers):
        log.info("no calibration applies here, so scores rank the hits but are not probabilities")


def place_columns(corpus: Corpus, hits: Hits) -> list[pa.Array]:
    """The columns of ``PLACE``."""
    tracks = [corpus.tracks[track] for track in hits.tracks.tolist()]
    channels = np.array([channel for _, channel in tracks], np.int32)
    times = (number_column(times_ms / 1000) for times_ms in (hits.starts_ms, hits.ends_ms))
    return [text_column([name for name, _ in tracks]), number_column(channels), *times]


def _rank(corpus: Corpus, request: tuple[Query, Options]) -> tuple[Ranked, MatchedText]:
    query, options = request
    hits = log_odds(corpus, query, options)
    best, is_auto = hits.take(slice(options.top_k)), options.method == "auto"
    columns = [
        text_column([query.name] * best.size),
        *place_columns(corpus, best),
        text_column([options.method] * best.size),
    ]
    table = pa.Table.from_arrays(columns, ["query", *dict(PLACE), "method"])
    is_calibrated = is_auto and has_calibration(corpus, query, options)
    found = Ranked(table, hits.scores, is_calibrated, is_auto and not is_calibrated)
    return found, MatchedText.at(corpus, best)


def _fill_cache(reader: Reader, requests: Requests) -> None:
    """A search of some recordings reads only their shards, as it meets them."""
    if kinds := {type(q) for q, own in requests if own.method == "auto" and own.among is None}:
        reader.retrying(lambda corpus: reader.fill_cache(read_by_auto(corpus, kinds)))
