"""Stretches of sound that recur: each seed is grown into a term by a spoken search."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.contents.schemas import REPEAT_SCHEMA
from stddb.contents.seeds import COUNT_POWER, MOST_PLACES, PhoneText, Seed
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.places import Span
from stddb.phonetics.language_model import UNLISTED_COST, english_cost
from stddb.phonetics.words import joined_words, split_words
from stddb.runtime.arrays import Ints
from stddb.runtime.columns import number_column, text_column
from stddb.runtime.grouping import grouped
from stddb.runtime.parallel import core_count
from stddb.runtime.progress import tracked
from stddb.scoring.hits import Hits
from stddb.search import plans
from stddb.search.decide import EVEN_ODDS, scored
from stddb.search.options import parse_options
from stddb.search.query import Spoken
from stddb.search.ranked import place_columns, places_of
from stddb.search.scope import Request
from stddb.store.reader import Searchable
from stddb.transcripts.hearing import heard_texts

_SEEDS_PER_TERM, _FEWEST_SEEDS = 2, 200  # so that a shorter list is the top of the usual one
_TAKES = _SPELT_PLACES = 3
_LEAST_NEW_SHARE = 0.6  # of a term's places; with fewer, it is a piece of an earlier term
_LEAST_STEM_NATS = 7.0  # so that "a part" stays apart
_WHOLLY_SEARCHED_S = 4 * 3600
_PARTLY_SEARCHED_S = 3600


class Repeat(NamedTuple):
    phones: Ints
    places: Hits  # the surest first
    nats: float


def find_repeats(reader: Searchable, corpus: Corpus, top_k: int) -> pa.Table:
    """Return the terms that recur. ``corpus`` has the chosen recordings alone."""
    seeds = list(islice(PhoneText(corpus).seeds(), max(_FEWEST_SEEDS, _SEEDS_PER_TERM * top_k)))
    step = 2 * core_count()
    batches = [seeds[n : n + step] for n in range(0, len(seeds), step)]
    grown = [
        r for some in tracked("Finding repeats", batches) for r in _grown(reader, corpus, some)
    ]
    grown.sort(key=lambda r: -(max(0, r.places.scores.sum() - 1) ** COUNT_POWER) * r.nats)
    terms = distinct(grown)
    names = corpus.settings.speller.phones
    spelt = spellings(reader, corpus, terms)
    alike = grouped(
        (text or n, term) for n, (text, term) in enumerate(zip(spelt, terms, strict=True))
    )
    tables = [REPEAT_SCHEMA.empty_table()]
    for term_id, (text, same) in enumerate(islice(alike.items(), top_k), 1):
        places = Hits.joined(term.places for term in same).best(MOST_PLACES)
        texts = " ".join(names[p] for p in same[0].phones), text if isinstance(text, str) else ""
        columns = [
            number_column(np.full(places.size, term_id, np.int32)),
            *(text_column([label] * places.size) for label in texts),
            *place_columns(corpus, places),
            number_column(places.scores),
        ]
        tables.append(pa.table(columns, schema=REPEAT_SCHEMA))
    return pa.concat_tables(tables).combine_chunks()


def distinct(terms: Sequence[Repeat | Seed]) -> list[Repeat]:
    """Give each place to the first term that has it, and drop those that are left with little."""
    kept = list[Repeat]()
    taken = Hits.joined([])
    for phones, places, nats in terms:
        is_new = places.best_overlapping(taken, -1) < 0
        if is_new.sum() > 1 and is_new.mean() >= _LEAST_NEW_SHARE:
            kept.append(Repeat(phones, places.take(is_new), nats))
            taken = Hits.joined([taken, kept[-1].places])
    return kept


def spellings(reader: Searchable, corpus: Corpus, terms: Sequence[Repeat]) -> list[str]:
    """Return what most of each term's surest places say, by a transcript or by a rough guess."""
    surest = [term.places.take(slice(_SPELT_PLACES)) for term in terms]
    texts = iter(heard_texts(reader, corpus, Hits.joined(surest)) if terms else ())
    votes = (
        Counter(filter(None, (_written(t) for t in islice(texts, places.size))))
        for places in surest
    )
    return [max(counts, key=counts.__getitem__, default="") for counts in votes]


def _written(text: str) -> str:
    """Return a text's form for comparing.

    The decoder may write a compound apart, as "light house".
    """
    costs = list(map(english_cost, words := split_words(text)))
    is_compound = len(words) == 2 and english_cost("".join(words)) < min(UNLISTED_COST, sum(costs))
    return "".join(words) if is_compound and min(costs) > _LEAST_STEM_NATS else joined_words(words)


def _grown(reader: Searchable, corpus: Corpus, seeds: Sequence[Seed]) -> list[Repeat]:
    """Search for each seed.

    A seed keeps its own sure places in the recordings that are not searched.
    """
    requests = [_request(corpus, seed) for seed in seeds]
    grown = []
    for seed, request, ranked in zip(seeds, requests, plans.rank(reader, requests), strict=True):
        if isinstance(ranked, StddbError):
            raise ranked
        found = places_of(corpus, ranked.hits.to_pylist())
        found = found.scored(scored(request, ranked).scores[: found.size])
        searched = request.options["among"] or corpus.durations_s
        is_elsewhere = [corpus.tracks[n][0] not in searched for n in seed.places.tracks.tolist()]
        places = Hits.joined([found, seed.places.take(np.array(is_elsewhere))])
        grown.append(Repeat(seed.phones, places.take(places.scores >= EVEN_ODDS).best(), seed.nats))
    return grown


def _request(corpus: Corpus, seed: Seed) -> Request:
    """Return a seed's search.

    In a large corpus only the recordings where it is commonest are searched.
    """
    takes = tuple(
        Span(corpus.tracks[track][0], start_ms / 1000, end_ms / 1000, corpus.tracks[track][1])
        for track, start_ms, end_ms, _ in zip(*seed.places.take(slice(_TAKES)), strict=True)
    )
    among = list(corpus.durations_s) if corpus.seconds() <= _WHOLLY_SEARCHED_S else []
    if not among:
        holders = Counter(corpus.tracks[n][0] for n in seed.places.tracks.tolist()).most_common()
        before_s = np.cumsum([0, *(corpus.durations_s[name] for name, _ in holders)])
        among = [
            name for (name, _), s in zip(holders, before_s, strict=False) if s < _PARTLY_SEARCHED_S
        ]
    return Request(Spoken("", takes), parse_options({"among": among, "top_k": MOST_PLACES // 2}))
