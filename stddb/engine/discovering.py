"""Say what is in a corpus, and let people name its terms."""

from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from stddb.contents.schemas import REPEAT_SCHEMA
from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.formats.tables.judgments import Judgment, verdict_at
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.runtime.columns import as_integers, number_column
from stddb.runtime.progress import log
from stddb.runtime.source_digest import package_digest
from stddb.search.options import checked_number, chosen_recordings, parse_options

if TYPE_CHECKING:
    from stddb.engine.base import Engine

USUAL_REPEATS, USUAL_KEY_TERMS = 100, 20
_MOST_TERMS = 10_000
_KEPT_KEY_TERMS = 100
_LEAST_NAMED_SHARE = 0.25  # of its places, marked right
_LEAST_KEPT_S = 600  # a small database stays one file


def answer(engine: "Engine", function: str, given: dict[str, Any]) -> pa.Table:
    """Answer a call of the SQL function ``repeats`` or ``key_terms``."""
    among = chosen_recordings(parse_options({"among": given["among"]}))
    return (repeats if function == "repeats" else key_terms)(engine, given["top_k"], among)


def repeats(engine: "Engine", top_k: int, among: Collection[str] | None) -> pa.Table:
    """Return a row for each place. A term that a person has named has their spelling."""
    corpus = engine.as_file().reader.corpus()
    if not corpus.shards[Layer.PHONES]:
        raise StddbError("finding repeats needs sound that a phone model has indexed")
    if not len(found := _as_marked(corpus, _unmarked_repeats(engine, _checked(top_k), among))):
        log.warning("nothing is repeated in these recordings")
    return found


def key_terms(engine: "Engine", top_k: int, among: Collection[str] | None) -> pa.Table:
    """Each recording is compared with the whole corpus, whichever are asked for."""
    from stddb.contents.key_terms import find_key_terms

    reader, kept = engine.as_file().reader, max(_checked(top_k), _KEPT_KEY_TERMS)

    def find(corpus: Corpus) -> pa.Table:
        return find_key_terms(reader, corpus, _unmarked_repeats(engine, USUAL_REPEATS, None), kept)

    found = _kept(engine, ("key_terms", kept), find)
    found = found.filter(number_column(as_integers(found["rank"]) <= top_k))
    if among is not None:
        names, chosen = found["recording_id"].to_pylist(), set(among)
        found = found.filter(pa.array([name in chosen for name in names], pa.bool_()))
    if not len(found):
        log.warning("these recordings have no key terms: nothing is transcribed or repeated")
    return found


def places_of_term(engine: "Engine", term_id: int) -> pa.Table:
    """Return all of them, the wrong ones too, with the query that their marks go under."""
    found = _unmarked_repeats(engine, USUAL_REPEATS, None)
    found = found.filter(number_column(as_integers(found["term_id"]) == term_id))
    if not (places := found.to_pylist()):
        raise StddbError(f"no term has the number {term_id}")
    query = (
        _given_name(_right_marks(engine.as_file().reader.corpus()), places) or places[0]["phones"]
    )
    return found.append_column("query", pa.repeat(query, len(found))).append_column(
        "matched", found["phones"]
    )


def is_known(engine: "Engine", function: str) -> bool:
    """Whether the usual answer is kept already."""
    usual = (
        ("repeats", USUAL_REPEATS, None) if function == "repeats" else (function, _KEPT_KEY_TERMS)
    )
    return _kept(engine, usual, None) is not None


def _unmarked_repeats(engine: "Engine", top_k: int, among: Collection[str] | None) -> pa.Table:
    from stddb.contents.repeats import find_repeats

    reader, kept = engine.as_file().reader, max(top_k, USUAL_REPEATS)

    def find(corpus: Corpus) -> pa.Table:
        if not (chosen := corpus.among(among)).shards[Layer.PHONES]:
            return REPEAT_SCHEMA.empty_table()
        return find_repeats(reader, chosen, kept)

    found = _kept(engine, ("repeats", kept, None if among is None else sorted(among)), find)
    return found.filter(number_column(as_integers(found["term_id"]) <= top_k))


def _kept(engine: "Engine", question: object, find: Callable[[Corpus], pa.Table] | None) -> Any:
    reader, question = engine.as_file().reader, (question, package_digest())
    cache, corpus = reader.discovered(), reader.corpus()
    # The first shard outlives the marks that make a new ``Corpus``, but not a change of its sound.
    in_memory = next((s.derived for layer in Layer for s in corpus.shards[layer]), {})
    if (found := in_memory.get(key := repr(question))) is None:
        if (found := cache.get(question)) is None and find:
            found = reader.retrying(find)
            if corpus.seconds() >= _LEAST_KEPT_S:
                cache.put(question, found)
        in_memory[key] = found
    return found


def _as_marked(corpus: Corpus, found: pa.Table) -> pa.Table:
    """Leave out the places that were marked wrong for a term's phones, or for its given name."""
    if not corpus.judgments:
        return found
    named, rows = _right_marks(corpus), []
    for places in grouped((row["term_id"], row) for row in found.to_pylist()).values():
        name = _given_name(named, places)
        marks = corpus.marks_of(name or places[0]["phones"])
        kept = (place for place in places if verdict_at(marks, *_at(place)) is not False)
        rows += [place | {"spelling": name or place["spelling"]} for place in kept]
    return pa.Table.from_pylist(rows, found.schema)


def _right_marks(corpus: Corpus) -> dict[str, list[Judgment]]:
    return grouped((mark.recording_id, mark) for mark in named_marks(corpus) if mark.correct)


def _given_name(named: dict[str, list[Judgment]], places: list[dict[str, Any]]) -> str | None:
    names = [m.query for p in places for m in named.get(p["recording_id"], ()) if m.is_at(*_at(p))]
    return max(names, key=names.count) if len(names) >= _LEAST_NAMED_SHARE * len(places) else None


def named_marks(corpus: Corpus) -> Sequence[Judgment]:
    """Return the marks of the words that have a pronunciation of the user's own."""
    return [mark for word in sorted(corpus.settings.lexicon) for mark in corpus.marks_of(word)]


def _at(row: dict[str, Any]) -> tuple[Any, ...]:
    return row["recording_id"], row["channel"], row["start_s"], row["end_s"]


def _checked(top_k: object) -> int:
    return checked_number("top_k", top_k, 1, _MOST_TERMS, is_whole=True)
