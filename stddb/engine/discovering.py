"""Say what is in a corpus. An archive's files are taken together, as far as they share a model."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import zip_longest
from typing import Any

import pyarrow as pa

from stddb.archive.joined import joined_id
from stddb.contents.schemas import KEY_TERM_SCHEMA, PLACED_KEY_TERM_SCHEMA, REPEAT_SCHEMA, SOUND
from stddb.engine.files import Files
from stddb.errors import StddbError
from stddb.formats.tables.judgments import Judgment, verdict_at
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.models.checkpoints import GRANITE
from stddb.models.hub import UnavailableError
from stddb.models.text_encoder import converted_folder
from stddb.runtime.arrays import Floats
from stddb.runtime.columns import as_numbers, number_column
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import log
from stddb.runtime.source_digest import package_digest
from stddb.search.options import checked_number, chosen_recordings, parse_options
from stddb.store.reader import Reader, Searchable
from stddb.store.text_versions import unindexed_version

USUAL_REPEATS = 100
USUAL_KEY_TERMS = 20
_MOST_TERMS = 10_000
_KEPT_KEY_TERMS = 100
_LEAST_NAMED_SHARE = 0.25  # of its places, marked right
_LEAST_KEPT_S = 600  # a small database stays one file

Places = list[dict[str, Any]]  # of one term


def answer(files: Files, function: str, given: dict[str, Any]) -> pa.Table:
    """Answer a call of the SQL function ``repeats`` or ``key_terms``."""
    among = chosen_recordings(parse_options({"among": given["among"]}))
    return (repeats if function == "repeats" else key_terms)(files, given["top_k"], among)


def repeats(files: Files, top_k: int, among: Collection[str] | None) -> pa.Table:
    """Return a row for each place. A term that a person has named has their spelling."""
    if not any(own.corpus().shards[Layer.PHONES] for own in files.corpora()):
        raise StddbError("finding repeats needs sound that a phone model has indexed")
    rows = []
    for term_id, (corpus, places) in enumerate(_terms(files, _checked(top_k), among), 1):
        name = _given_name(_right_marks(corpus), list(map(_at, places)))
        marks = corpus.marks_of(name or places[0]["phones"])
        kept = (place for place in places if verdict_at(marks, *_at(place)) is not False)
        rows += [row | {"term_id": term_id, "spelling": name or row["spelling"]} for row in kept]
    if not rows:
        log.warning("nothing is repeated in these recordings")
    return files.with_own_ids(pa.Table.from_pylist(rows, REPEAT_SCHEMA))


def key_terms(files: Files, top_k: int, among: Collection[str] | None) -> pa.Table:
    """Return each recording's terms. It is compared with the whole corpus, whichever are asked."""
    found = placed_key_terms(files, top_k, among)
    private = {*PLACED_KEY_TERM_SCHEMA.names} - {*KEY_TERM_SCHEMA.names}
    is_best = number_column(as_numbers(found["rank"]) <= top_k)
    return found.filter(is_best).drop_columns(list(private))


def placed_key_terms(files: Files, top_k: int, among: Collection[str] | None) -> pa.Table:
    """Return at least so many, and all the names, as people's marks and kept words have them."""
    from stddb.contents.key_terms import find_key_terms

    kept = max(_checked(top_k), _KEPT_KEY_TERMS)
    chosen = None if among is None else files.corpus_ids(among)
    question = _key_terms_question(files, kept, has_meanings(files))
    rows: list[dict[str, Any]] = []
    for own in files.corpora():

        def find(corpus: Corpus, own: Searchable = own) -> pa.Table:
            recurring = _repeats_in(own, USUAL_REPEATS, None)
            embeddings = _embeddings(files) if question[-1] else {}
            return find_key_terms(own, corpus, recurring, embeddings, kept)

        found = _kept(own, question, find).to_pylist()
        found = [row for row in found if chosen is None or row["recording_id"] in chosen]
        rows += _as_marked(own.corpus(), found)
    if not rows:
        log.warning("these recordings have no key terms: nothing is transcribed or repeated")
    return files.with_own_ids(pa.Table.from_pylist(rows, PLACED_KEY_TERM_SCHEMA))


def has_meanings(files: Files) -> bool:
    """Return whether there is text, and a model to embed it. That is fetched if need be."""
    if not _has_text(files):
        return False
    try:
        return converted_folder().exists()
    except UnavailableError as error:
        log.warning("%s; so key terms are ranked by their counts, and nothing is quoted", error)
        return False


def download_mb(files: Files) -> int:
    """Return what key terms would fetch."""
    return GRANITE.missing_mb() * _has_text(files)


def _has_text(files: Files) -> bool:
    return any(any(own.corpus().word_sources) for own in files.corpora())


def _key_terms_question(files: Files, top_k: int, has_meanings: bool) -> tuple[object, ...]:
    versions = [unindexed_version(connection) for connection, _ in files.each_connection()]
    return "key_terms", top_k, versions, has_meanings


def _embeddings(files: Files) -> dict[str, Floats]:
    """Return those of each recording's passages, by its id in ``corpora``."""
    from stddb.contents.topic_index import topic_index

    found = {}
    for reader, (database, _) in files.each_file():
        index = topic_index(reader)
        for name, rows in index.rows_of.items():
            found[joined_id(database, name) if database else name] = index.embeddings[rows]
    return found


def _as_marked(corpus: Corpus, rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Spell each term as it was kept, and leave out the places that were marked wrong."""
    named = _right_marks(corpus)
    ranks: Counter[str] = Counter()
    for row in rows:
        name = row["recording_id"]
        spans = zip(row["channels"], row["times_s"], row["ends_s"], strict=True)
        places = [(name, *span) for span in spans]
        term = (row["source"] == SOUND and _given_name(named, places)) or row["term"]
        marks = [*corpus.marks_of(row["phones"] or ""), *corpus.marks_of(term)]
        places = [place for place in places if verdict_at(marks, *place) is not False]
        if places:
            ranks[name] += 1
            _, channels, times_s, ends_s = zip(*places, strict=True)
            row |= {"term": term, "rank": ranks[name], "count": len(places), "first_s": times_s[0]}
            yield row | {"channels": channels, "times_s": times_s, "ends_s": ends_s}


def places_of_term(files: Files, term_id: int) -> pa.Table:
    """Return all of them, the wrong ones too, with the query that their marks go under."""
    terms = _terms(files, USUAL_REPEATS, None)
    if not 1 <= term_id <= len(terms):
        raise StddbError(f"no term has the number {term_id}")
    corpus, places = terms[term_id - 1]
    query = _given_name(_right_marks(corpus), list(map(_at, places))) or places[0]["phones"]
    found = files.with_own_ids(pa.Table.from_pylist(places, REPEAT_SCHEMA))
    found = found.append_column("query", pa.repeat(query, len(found)))
    return found.append_column("matched", found["phones"])


def is_known(files: Files, function: str) -> bool:
    """Return whether the usual answer is kept already."""
    usual: object = function, USUAL_REPEATS, None
    if function == "key_terms":
        usual = _key_terms_question(files, _KEPT_KEY_TERMS, _has_text(files))
    return all(_kept(own, usual, None) is not None for own in files.corpora())


def _terms(files: Files, top_k: int, among: Collection[str] | None) -> list[tuple[Corpus, Places]]:
    """Return the best terms. Those of different models cannot be compared, so they take turns."""
    chosen = None if among is None else files.corpus_ids(among)
    lists = []
    for own in files.corpora():
        rows = _repeats_in(own, max(top_k, USUAL_REPEATS), chosen).to_pylist()
        by_term = grouped((row["term_id"], row) for row in rows)
        lists.append([(own.corpus(), places) for places in by_term.values()])
    return [term for turn in zip_longest(*lists) for term in turn if term][:top_k]


def _repeats_in(searchable: Searchable, top_k: int, among: Collection[str] | None) -> pa.Table:
    from stddb.contents.repeats import find_repeats

    def find(corpus: Corpus) -> pa.Table:
        chosen = corpus.among(among)
        if not chosen.shards[Layer.PHONES]:
            return REPEAT_SCHEMA.empty_table()
        return find_repeats(searchable, chosen, top_k)

    return _kept(searchable, ("repeats", top_k, None if among is None else sorted(among)), find)


def _kept(
    searchable: Searchable, question: object, find: Callable[[Corpus], pa.Table] | None
) -> Any:
    """Return an answer from memory, from a single file's cache, or else by finding it.

    An archive's stay in memory, since a redaction in one file could not reach another's cache.
    """
    corpus = searchable.corpus()
    key = repr((question, package_digest()))
    cache = searchable.discovered() if isinstance(searchable, Reader) else None
    # The first shard outlives the marks that make a new ``Corpus``, but not a change of the index.
    in_memory = next((s.derived for layer in Layer for s in corpus.shards[layer]), {})
    found = in_memory.get(key)
    if found is None and cache:
        found = cache.get(key)
    if found is None and find:
        found = searchable.retrying(find)
        if cache and corpus.seconds() >= _LEAST_KEPT_S:
            cache.put(key, found)
    in_memory[key] = found
    return found


def _right_marks(corpus: Corpus) -> dict[str, list[Judgment]]:
    return grouped((mark.recording_id, mark) for mark in named_marks(corpus) if mark.correct)


def _given_name(named: dict[str, list[Judgment]], places: list[tuple[Any, ...]]) -> str | None:
    names = [mark.query for own in places for mark in named.get(own[0], ()) if mark.is_at(*own)]
    return max(names, key=names.count) if len(names) >= _LEAST_NAMED_SHARE * len(places) else None


def named_marks(corpus: Corpus) -> Sequence[Judgment]:
    """Return the marks of the words that have a pronunciation of the user's own."""
    return [mark for word in sorted(corpus.settings.lexicon) for mark in corpus.marks_of(word)]


def _at(row: dict[str, Any]) -> tuple[Any, ...]:
    return row["recording_id"], row["channel"], row["start_s"], row["end_s"]


def _checked(top_k: object) -> int:
    return checked_number("top_k", top_k, 1, _MOST_TERMS, is_whole=True)
