"""What each SQL function answers, for one database. Each takes a batch of rows."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.places import Span, heard_place
from stddb.phonetics.words import split_words
from stddb.runtime.progress import a_few, log
from stddb.scoring.hits import Hits
from stddb.search.access.speakers import speakers_at
from stddb.search.batch import answer_each, answer_each_in
from stddb.search.explain import STEP_SCHEMA
from stddb.search.expression import parse_expression
from stddb.search.options import parse_options
from stddb.search.query import Phonetic, Query, Spoken, Topic, Typed
from stddb.search.ranked import HIT_SCHEMA
from stddb.search.scope import Request
from stddb.search.udfs import stages
from stddb.search.udfs.svm_rerank import svm_rerank
from stddb.store.reader import Reader
from stddb.transcripts.citations import cited
from stddb.transcripts.hearing import heard_texts
from stddb.transcripts.replies import Moment, replies_to
from stddb.transcripts.sentences import read_sentences

Arguments = dict[str, Any]

SUBJECTS = ("term", "expression", "topic", "phones", "example", "span", "hits")
SENTENCE_SCHEMA = pa.schema(
    {
        "channel": pa.int32(),
        "start_s": pa.float64(),
        "end_s": pa.float64(),
        "speaker": pa.string(),
        "text": pa.string(),
        "source": pa.string(),
    }
)
REPLY_SCHEMA = pa.schema(
    {"speaker": pa.string(), "start_s": pa.float64(), "end_s": pa.float64(), "text": pa.string()}
)
RESULTS: dict[str, pa.Schema | pa.DataType] = {
    "search": HIT_SCHEMA,
    "explain_search": STEP_SCHEMA,
    "pronounce": stages.PRONUNCIATION_SCHEMA,
    "suffix_search": stages.MATCH_SCHEMA,
    "lsh_probe": stages.NEIGHBOUR_SCHEMA,
    "svm_rerank": HIT_SCHEMA,
    "dtw_score": pa.float64(),
    "heard": pa.string(),
    "speaker_at": pa.string(),
    "sentences": SENTENCE_SCHEMA,
    "cite": pa.string(),
    "reply_to": REPLY_SCHEMA,
}


_PARSERS: dict[str, Callable[[str], Query]] = {
    "term": Typed,
    "expression": parse_expression,
    "topic": Topic.parse,
    "phones": Phonetic,
}


def answer(reader: Reader, name: str, rows: list[Arguments]) -> list[Any]:
    """Return each row's result or its error, for any function but the searches."""
    if name == "heard":
        return reader.retrying(lambda corpus: _heard(reader, corpus, rows))
    if name == "sentences":
        return _sentences(reader, [row["span"]["recording_id"] for row in rows])
    if name == "speaker_at":
        return speakers_at(reader, [Span.parse(row["span"])._asdict() for row in rows])
    if name == "cite":
        return answer_each(reader, lambda _, row: _citation(reader, row), rows)
    if name == "reply_to":
        return _replies(reader, [Span.parse(row["span"]) for row in rows])
    one = svm_rerank if name == "svm_rerank" else getattr(stages.Stages(), name)
    return answer_each(reader, one, rows)


def requests_of(given: Arguments) -> list[Request]:
    options = parse_options({name: v for name, v in given.items() if name not in SUBJECTS})
    return [Request(query, options) for query in _queries(given)]


def _queries(given: Arguments) -> list[Query]:
    """Parse a row's subject. A blank term, as from an empty cell, must not end the statement."""
    subjects = [name for name in SUBJECTS if given.get(name) is not None]
    if len(subjects) != 1:
        raise StddbError("give one of term, example and phones")
    if subjects == ["example"]:
        return [Spoken.parse(given["example"])]
    subject = given[subjects[0]]
    is_typed = subjects != ["phones"]
    texts = [
        str(text)
        for text in (subject if isinstance(subject, list) else [subject])
        if text is not None
    ]
    kept = [text for text in texts if (split_words(text) if is_typed else text.strip())]
    if len(kept) < len(texts):
        log.warning("skipped the blank term %s", a_few(text for text in texts if text not in kept))
    return list(map(_PARSERS[subjects[0]], kept))


def _heard(reader: Reader, corpus: Corpus, rows: list[Arguments]) -> list[Any]:
    spans = answer_each_in(corpus, lambda c, row: heard_place(c, Span.parse(row["span"])), rows)
    texts = iter(heard_texts(reader, corpus, Hits.joined(s for s in spans if isinstance(s, Hits))))
    return [
        (next(texts) if span.size else "") if isinstance(span, Hits) else span for span in spans
    ]


def _sentences(reader: Reader, recording_ids: list[str]) -> list[pa.Table]:
    tables = []
    for name in recording_ids:  # one by one, since the words of a corpus could fill the memory
        rows = [
            (own.channel, own.start_s, own.end_s, own.speaker, own.text, own.source.name)
            for own in read_sentences(reader, [name], with_signs=False)[name]
        ]
        named = [dict(zip(SENTENCE_SCHEMA.names, row, strict=True)) for row in rows]
        tables.append(pa.Table.from_pylist(named, SENTENCE_SCHEMA))
    return tables


def _replies(reader: Reader, spans: list[Span]) -> list[pa.Table]:
    moments = [Moment(span.recording_id, span.start_s, span.channel) for span in spans]
    rows = ([reply._asdict()] if reply else [] for reply in replies_to(reader, moments))
    return [pa.Table.from_pylist(own, REPLY_SCHEMA) for own in rows]


def _citation(reader: Reader, row: Arguments) -> str:
    span = Span.parse(row["span"])
    if span.recording_id not in reader.corpus().durations_s:
        raise StddbError(f"no recording {span.recording_id!r}: see the recordings table")
    return cited(reader, span, row["title"], is_hit=False).citation
