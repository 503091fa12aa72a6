"""Find the names of a collection's lists by sound and text, and spell them the user's way."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from stddb.layers.corpus import Corpus
from stddb.layers.places import Span
from stddb.phonetics import cmudict
from stddb.phonetics.language_model import english_rarity
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.normalisation import plain_letters
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words
from stddb.runtime.grouping import grouped
from stddb.search import plans
from stddb.search.decide import EVEN_ODDS, scored
from stddb.search.options import parse_options
from stddb.search.query import Typed
from stddb.search.ranked import Ranked, places_of
from stddb.search.scope import Request
from stddb.search.term import Term
from stddb.search.verification import evidence
from stddb.store import settings
from stddb.store.connection import Connection
from stddb.store.metadata import read_columns
from stddb.store.reader import Reader
from stddb.store.respellings import Respelling, word_parts
from stddb.store.sources import PERSON_RANK, read_sources
from stddb.store.terms import read_terms
from stddb.store.transcripts import read_words_near

NAME_COLUMNS = "name_columns"  # the setting that says which columns of the metadata hold names
_MOST_HITS = 500
_MOST_WORDS = 5
_LEAST_LIKENESS = 0.5
_LEAST_IF_MADE_UP = 1 / 3  # no dictionary has what was written, so little is lost with it
_RARE = 0.6


def listed_names(connection: Connection, corpus: Corpus) -> list[str]:
    """Return those of the watch list, the metadata, the right marks and the lexicon."""
    watched = (term.split("|")[0] for term in read_terms(connection))
    columns = settings.get(connection, NAME_COLUMNS) or []
    values = read_columns(connection) if columns else {}
    described = (name for own in columns for name in _names_in(values.get(own, {}).values()))
    marked = (mark.query for marks in corpus.judgments.values() for mark in marks if mark.correct)
    names: dict[tuple[str, ...], str] = {}
    for text in (*watched, *described, *marked, *corpus.settings.lexicon):
        # A spoken query's name, a pattern or a number is no spelling.
        if re.fullmatch(r"[^*|/\\:_\d]+", text) and 0 < len(split_words(text)) <= _MOST_WORDS:
            names.setdefault(tuple(split_words(text)), " ".join(text.split()))
    return list(names.values())


def is_a_proper_name(text: str) -> bool:
    """Tell the names of a list from its ordinary words."""
    return not text.islower() or max(map(english_rarity, split_words(text))) > _RARE


def find_respellings(reader: Reader, names: Sequence[str]) -> list[Respelling]:
    """Return the likely places of those names where a recogniser wrote something else like them."""
    corpus = reader.corpus()
    if not (names and any(corpus.word_sources) and corpus.has_typed_calibration):
        return []
    options = parse_options({"top_k": _MOST_HITS})
    requests = [Request(Typed(name), options) for name in names]
    found: list[Respelling] = []
    for request, ranked in zip(requests, plans.rank(reader, requests), strict=True):
        if isinstance(ranked, Ranked):
            hits = zip(ranked.hits.to_pylist(), scored(request, ranked).scores, strict=False)
            likely = [hit | {"score": float(score)} for hit, score in hits if score >= EVEN_ODDS]
            found += _misspelt(reader, request.query.name, likely) if likely else ()
    return found


def without_rivals(respellings: Iterable[Respelling]) -> list[Respelling]:
    """Where names compete for a place, keep the one of more words, or else the likelier."""
    kept = []
    for rivals in grouped((own[:2], own) for own in respellings).values():
        taken: list[Respelling] = []
        for own in sorted(rivals, key=lambda own: (-len(own.name.split()), -own.score, own.name)):
            if all(own.end_s <= other.start_s or other.end_s <= own.start_s for other in taken):
                taken.append(own)
        kept += taken
    return sorted(kept)


def nearest_run(corpus: Corpus, term: Term, words: list[Word], span: Span) -> list[Word]:
    """Return the words at a hit that are most like the term as a whole. It may graze others."""
    near = evidence.words_near(words, span.start_s, span.end_s)
    runs = [near[a:b] for a in range(len(near)) for b in range(a + 1, len(near) + 1)]

    def alike(run: list[Word]) -> tuple[float, int]:
        found = _likeness(corpus, term, run, span.recording_id)
        return found.letters + found.sound, -len(run)

    return max(runs, key=alike, default=[])


def _misspelt(reader: Reader, name: str, hits: list[dict[str, Any]]) -> Iterator[Respelling]:
    corpus = reader.corpus()
    term = Term.typed(corpus, name)
    ranks = places_of(corpus, hits).best_overlapping(corpus.transcript_spans(), 0)
    spans = list(map(Span.parse, hits))
    with reader.borrow() as connection:
        stored = read_words_near(connection, (span[:3] for span in spans))
        sources = read_sources(connection)
    for span, hit, rank in zip(spans, hits, ranks, strict=True):
        words = [
            word
            for source, word in stored.get(span.recording_id, ())
            if word.channel == span.channel and sources[source].rank == rank < PERSON_RANK
        ]
        run = nearest_run(corpus, term, words, span)
        if run and _is_misspelt(name, term, run, _likeness(corpus, term, run, span.recording_id)):
            place = span.recording_id, run[0].channel, run[0].start_s, run[-1].end_s
            yield Respelling(*place, " ".join(w.text for w in run), name, round(hit["score"], 3))


def _is_misspelt(name: str, term: Term, run: list[Word], alike: evidence.Likeness) -> bool:
    spelling = split_words(name)
    written = split_words(" ".join(word.text for word in _bare(run)))
    if written == spelling or plain_letters(written) == f"{plain_letters(spelling)}s":
        return False
    is_made_up = not any(map(cmudict.look_up, written))
    if max(alike.letters, alike.sound) < (_LEAST_IF_MADE_UP if is_made_up else _LEAST_LIKENESS):
        return False
    # "Flour" on the watch list must not rewrite "flower", nor "harvest" rewrite "harvested".
    is_rare = max(map(english_rarity, spelling)) > _RARE
    is_proper = name[0].isupper() and (is_rare or word_parts(run[0].text)[1][:1].isupper())
    return is_proper or not term.is_listed


def _likeness(corpus: Corpus, term: Term, run: list[Word], recording_id: str) -> evidence.Likeness:
    language = corpus.language_of(recording_id) or ENGLISH
    return evidence.likeness(term, _bare(run), corpus.settings.speller, language)


def _names_in(cells: Collection[str | None]) -> Iterator[str]:
    """Yield each name of each cell; and its rare words, since a surname is often said alone."""
    for cell in sorted(set(filter(None, cells))):
        for name in re.split(r"[;,|&/()\n]", cell):
            yield name
            words = re.findall(r"\w[\w'’-]{3,}", name)
            yield from (w for w in words if w[0].isupper() and english_rarity(w.lower()) > _RARE)


def _bare(run: list[Word]) -> list[Word]:
    """Return the words without a possessive ending."""
    return [*run[:-1], run[-1]._replace(text=word_parts(run[-1].text)[1] or run[-1].text)]
