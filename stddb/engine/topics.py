"""Answer a topic from the passages of all the files together."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa

from stddb.contents.topic_index import topic_index, unembedded_s
from stddb.contents.topics import Searched, TopicRow, best_rows, passage_scores, rare_names
from stddb.engine.answering import AnswerAll
from stddb.engine.files import Chosen, Files
from stddb.errors import StddbError
from stddb.formats.tables.judgments import standing
from stddb.layers.places import Span
from stddb.models.text_encoder import text_encoder
from stddb.phonetics.words import split_words
from stddb.runtime.arrays import Floats
from stddb.runtime.columns import number_column, text_column
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import counted, log
from stddb.search.access.speakers import is_by_speaker, of_speakers
from stddb.search.decide import Decided, Scored, decide
from stddb.search.explain import Trace
from stddb.search.options import UNCUT, SearchOptions, parse_options
from stddb.search.query import TOPIC, Topic, Typed
from stddb.search.ranked import Ranked
from stddb.search.scope import Request
from stddb.store.member_names import DATABASE
from stddb.transcripts.reading import text_of, words_in

_NAME_HITS = 100
_GROWTH = 4


def answer(
    files: Files,
    topic: Topic,
    options: SearchOptions,
    among: Collection[str] | None,
    answer_all: AnswerAll,
) -> Decided:
    """Rank the passages of those recordings. ``answer_all`` finds the topic's names."""
    if options["verify"] or options["method"] != "auto":
        raise StddbError("a topic is sought in the text, so it takes no method and no verify")
    trace = Trace()
    text = _text_of(files, topic)
    chosen, searched = _searched(files, topic, among)
    trace.note("passages", 0, total := sum(int(file.is_chosen.sum()) for file in searched))
    names = _name_hits(text, options, answer_all)
    searched = [
        file._replace(names=names.get(own.database, ()))
        for own, file in zip(chosen, searched, strict=True)
    ]
    trace.note("names", total, total)
    scores = passage_scores(searched, text) if total else []
    trace.note("topic_scores", total, total)
    count = options["top_k"]
    if count == UNCUT:
        count = sum(int((own >= (options["min_score"] or 0)).sum()) for own in scores)
    ranked = _ranked(files, topic, chosen, searched, scores, count, options)
    trace.note("merge", total, len(ranked.hits))
    log.info("a topic's scores rank the passages, and are not probabilities")
    hits = _with_text(files, ranked.hits.slice(0, count))
    return decide(options, Scored(hits, ranked.logits[:count], 0.0, False, False, trace))


def seconds_to_embed(files: Files) -> float:
    return sum(unembedded_s(reader) for reader, _ in files.each_file())


def prepare(files: Files) -> None:
    """Fetch the model and embed the text, so that no search has to wait for that."""
    text_encoder()
    for reader, _ in files.each_file():
        topic_index(reader)


def _text_of(files: Files, topic: Topic) -> str:
    """Return what was typed; or the words of the span that it names."""
    span = Span.matched(topic.text)
    if not (span and files.named([span.recording_id])):
        if not split_words(topic.text):
            raise StddbError(f"the topic {topic.text!r} has no words")
        return topic.text
    with files.holding(span) as (reader, own):
        words = words_in(reader, [own])[0]
    if not words:
        raise StddbError(f"{span}: it has no text; 'stddb transcribe' makes some")
    return text_of(sorted(words, key=lambda sourced: sourced.word.channel))


def _searched(
    files: Files, topic: Topic, among: Collection[str] | None
) -> tuple[list[Chosen], list[Searched]]:
    chosen, searched = [], []
    lacking = 0
    for reader, own in files.each_file(among):
        index = topic_index(reader)
        lacking += len({*own.ids} - index.rows_of.keys())
        marks = standing(reader.corpus().marks_of(topic.name))
        chosen.append(own)
        searched.append(Searched(index, index.among({*own.ids}), marks, ()))
    if lacking:
        line = f"no text for {counted(lacking, 'recording')}, where a topic cannot be sought"
        if not any(file.is_chosen.any() for file in searched):
            raise StddbError(f"there is {line}; 'stddb transcribe' makes it")
        log.warning("there is %s; 'stddb transcribe' makes it", line)
    return chosen, searched


def _name_hits(
    text: str, options: SearchOptions, answer_all: AnswerAll
) -> dict[str, list[dict[str, Any]]]:
    """Return them by their databases. Where names cannot be sought, the text alone counts."""
    asked = {name: options.get(name) for name in ("among", "language")} | {"top_k": _NAME_HITS}
    requests = [Request(Typed(name), parse_options(asked)) for name in rare_names(text)]
    found = answer_all(requests) if requests else []
    hits = (hit for own in found if isinstance(own, Decided) for hit in own.hits.to_pylist())
    return grouped((hit.get(DATABASE, ""), hit) for hit in hits)


def _ranked(
    files: Files,
    topic: Topic,
    chosen: list[Chosen],
    searched: list[Searched],
    scores: list[Floats],
    count: int,
    options: SearchOptions,
) -> Ranked:
    """Return at least so many rows of the speakers who were asked for, if there are that many."""
    depth = count
    while True:
        rows = best_rows(searched, scores, depth) if scores and depth else []
        hits = _hit_rows(topic, rows)
        if files.is_archive:
            hits = hits.append_column(
                DATABASE, text_column([chosen[r.file].database for r in rows])
            )
        ranked = Ranked(hits, np.array([row.score for row in rows]), 0.0, Trace())
        if is_by_speaker(options):
            ranked = of_speakers(ranked, options, files.reading)
        if len(ranked.hits) >= count or len(rows) < depth:
            return ranked
        depth *= _GROWTH


def _hit_rows(topic: Topic, rows: list[TopicRow]) -> pa.Table:
    columns = {
        "query": text_column([topic.name] * len(rows)),
        "recording_id": text_column([row.recording_id for row in rows]),
        "channel": number_column(np.array([row.channel for row in rows], np.int32)),
        "start_s": number_column(np.array([row.start_s for row in rows], float)),
        "end_s": number_column(np.array([row.end_s for row in rows], float)),
        "method": text_column([TOPIC] * len(rows)),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _with_text(files: Files, hits: pa.Table) -> pa.Table:
    rows = hits.to_pylist()
    texts: dict[int, str] = {}
    for name, numbers in grouped((row.get(DATABASE, ""), n) for n, row in enumerate(rows)).items():
        with files.reading(name) as reader:
            words = words_in(reader, [Span.parse(rows[n]) for n in numbers])
        texts.update(zip(numbers, map(text_of, words), strict=True))
    matched = text_column([texts[n] for n in range(len(rows))])
    return hits.add_column(hits.column_names.index("method") + 1, "matched", matched)
