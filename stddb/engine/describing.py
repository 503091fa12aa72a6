"""Describe a collection: each recording's key terms and telling sentences, and its names."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from stddb.contents.schemas import TRANSCRIPT
from stddb.contents.telling_sentences import Telling, telling_sentences
from stddb.contents.topic_index import topic_index
from stddb.engine import discovering, speakers
from stddb.engine.base import Engine
from stddb.exporting.finding_aid import RecordingEntry, finding_aid_bytes
from stddb.ingest.names import is_a_proper_name, listed_names
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import log
from stddb.search.decide import EVEN_ODDS
from stddb.search.query import Typed
from stddb.store.member_names import DATABASE, full_id
from stddb.store.metadata import metadata_columns
from stddb.store.reader import Reader
from stddb.store.redactions import read_redactions
from stddb.transcripts.sentences import read_sentences

Row = dict[str, Any]


def finding_aid(
    engine: Engine, among: Collection[str] | None, top_k: int, out: Path, names: Sequence[str] = ()
) -> bytes:
    """Return the file. ``names`` join those of the collection's own lists in its index."""
    finding_aid_bytes("", [], out)  # refuses a wrong name before the long work
    found = discovering.placed_key_terms(engine, top_k, among).to_pylist()
    terms = grouped((_whole_id(row), row) for row in found)
    listed = grouped((_whole_id(hit), hit) for hit in _listed_hits(engine, among, names))
    turns = speakers.turns_of(engine, among)
    columns = engine.columns()
    described = [name for name in metadata_columns(engine.for_tables()) if name != DATABASE]
    can_quote = discovering.has_meanings(engine)
    recordings = []
    for reader, chosen in engine.each_file(among):
        with reader.borrow() as connection:
            closed = read_redactions(connection, chosen.ids)
        for own_id in chosen.ids:
            name = chosen.full_id(own_id)
            entry = RecordingEntry(
                name,
                reader.corpus().durations_s[own_id],
                {column: columns[column][name] for column in described},
                list(dict.fromkeys(turn.speaker for turn in turns.get(name, []))),
                closed.get(own_id, []),
                _quoted(reader, own_id) if can_quote else [],
                terms.get(name, [])[:top_k],
                list(_names(terms.get(name, []), listed.get(name, []))),
            )
            recordings.append(entry)
    return finding_aid_bytes(engine.name.stem, recordings, out)


def _quoted(reader: Reader, own_id: str) -> list[Telling]:
    sentences = read_sentences(reader, [own_id], with_signs=False)[own_id]
    return telling_sentences(topic_index(reader), own_id, sentences)


def _listed_hits(engine: Engine, among: Collection[str] | None, given: Sequence[str]) -> list[Row]:
    names = {name.casefold(): name for name in given}
    for reader, _ in engine.each_file(among):
        with reader.borrow() as connection:
            own = filter(is_a_proper_name, listed_names(connection, reader.corpus()))
        names = {name.casefold(): name for name in own} | names
    asked = {"among": among, "min_score": EVEN_ODDS}
    answers = engine.search(list(map(Typed, names.values())), asked)
    for problem in dict.fromkeys(map(str, answers.problems)):
        log.warning("in the list of names: %s", problem)
    return answers.hits.to_pylist()


def _names(terms: list[Row], hits: list[Row]) -> Iterator[Row]:
    """Yield a recording's listed names, and the transcript's wherever none of those is said."""
    for name, own in grouped((hit["query"].split("|")[0], hit) for hit in hits).items():
        yield {"term": name, "source": TRANSCRIPT, "times_s": sorted(h["start_s"] for h in own)}
    for term in (term for term in terms if term["is_name"]):
        places = zip(term["times_s"], term["ends_s"], strict=True)
        times_s = [
            start_s
            for start_s, end_s in places
            if not any(hit["start_s"] < (start_s + end_s) / 2 < hit["end_s"] for hit in hits)
        ]
        if times_s:
            yield term | {"times_s": times_s}


def _whole_id(row: Row) -> str:
    return full_id(row.get(DATABASE), row["recording_id"])
