"""What each SQL function answers, for one database. Each takes a batch of rows."""

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.phonetics.words import split_words
from stddb.progress import a_few, log
from stddb.scoring.hits import Hits
from stddb.search.access.examples import span_places, span_tracks
from stddb.search.access.span_text import span_texts
from stddb.search.batch import HIT_SCHEMA, Requests, answer_each, answer_each_in
from stddb.search.process_pool import search
from stddb.search.queries import Options, Phonetic, Query, Span, Spoken, Typed
from stddb.search.udfs import stages
from stddb.search.udfs.svm_rerank import svm_rerank
from stddb.store.reader import Reader

Arguments = dict[str, Any]

SUBJECTS = ("term", "phones", "example", "span", "hits")
RESULTS: dict[str, pa.Schema | pa.DataType] = {
    "search": HIT_SCHEMA,
    "pronounce": stages.PRONUNCIATION_SCHEMA,
    "suffix_search": stages.MATCH_SCHEMA,
    "lsh_probe": stages.NEIGHBOUR_SCHEMA,
    "svm_rerank": HIT_SCHEMA,
    "dtw_score": pa.float64(),
    "heard": pa.string(),
}


def answer(reader: Reader, name: str, rows: list[Arguments]) -> list[Any]:
    """For each row, its result or its error."""
    if name == "search":
        return search_rows(partial(search, reader), HIT_SCHEMA, rows)
    if name == "heard":
        return reader.retrying(lambda corpus: _heard(reader, corpus, rows))
    one = svm_rerank if name == "svm_rerank" else getattr(stages.Stages(), name)
    return answer_each(reader, one, rows)


def search_rows(
    find: Callable[[Requests], list[pa.Table | StddbError]],
    schema: pa.Schema,
    rows: list[Arguments],
) -> list[Any]:
    requests = [
        [
            (query, Options.parse({k: v for k, v in given.items() if k not in SUBJECTS}))
            for query in _queries(given)
        ]
        for given in rows
    ]
    answers = iter(find([request for own in requests for request in own]))
    return [_joined(list(islice(answers, len(own))) or [schema.empty_table()]) for own in requests]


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
    return problem or pa.concat_tables(answers)


def _heard(reader: Reader, corpus: Corpus, rows: list[Arguments]) -> list[Any]:
    spans = answer_each_in(corpus, _heard_place, rows)
    texts = iter(span_texts(reader, corpus, Hits.joined(s for s in spans if isinstance(s, Hits))))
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
