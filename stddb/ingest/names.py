"""Give names their right spelling in a recogniser's text, where the index is sure of them."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from stddb.phonetics.speller import Speller
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words
from stddb.scoring.calibration import with_term_frequency
from stddb.search import plans
from stddb.search.options import parse_options
from stddb.search.query import Typed
from stddb.search.ranked import Ranked
from stddb.search.scope import MARKED, Request
from stddb.search.term import Term
from stddb.search.verification import evidence
from stddb.store.reader import Reader

_MOST_HITS = 2000
_LEAST_LOGIT, _LEAST_VERIFIED_LOGIT = (
    -1.5,
    -1.0,
)  # by the index alone, and given a recogniser's words
_LEAST_LIKENESS = 0.55
_ENDS = re.compile(r"(\W*)(.*?)((?:['’]s)?\W*)", re.DOTALL)


class NameHit(NamedTuple):
    start_s: float
    end_s: float
    logit: float
    spelling: str
    term: Term


def find_names(
    reader: Reader, watched: Iterable[str], recording_ids: Collection[str]
) -> dict[tuple[str, int], list[NameHit]]:
    """Return, by track, the likely places of the terms that are watched, listed or marked."""
    corpus = reader.corpus()
    found = dict[tuple[str, int], list[NameHit]]()
    marked = [mark.query for marks in corpus.judgments.values() for mark in marks if mark.correct]
    typed = [text.split("|")[0].strip() for text in watched]
    # Of several ways to write one name, the first is kept. A spoken query's name is no spelling.
    spellings = {
        tuple(split_words(text)): text
        for text in reversed([*typed, *marked, *corpus.settings.lexicon])
        if re.fullmatch(r"[^*|/\\:_\d]+", text) and split_words(text)
    }
    if not (spellings and corpus.has_typed_calibration):
        return {}
    options = parse_options({"top_k": _MOST_HITS, "among": recording_ids})
    requests = [Request(Typed(text), options) for text in spellings.values()]
    for (query, *_), ranked in zip(requests, plans.rank(reader, requests), strict=True):
        if isinstance(ranked, Ranked) and len(ranked.hits):
            term = Term.typed(corpus, query.name)
            logits = with_term_frequency(ranked.logits)
            for row, logit in zip(ranked.hits.to_pylist(), logits.tolist(), strict=False):
                if logit > _LEAST_LOGIT:
                    hit = NameHit(row["start_s"], row["end_s"], logit, query.name, term)
                    found.setdefault((row["recording_id"], row["channel"]), []).append(hit)
    return found


def respelt(
    words: list[Word], names: Iterable[NameHit], speller: Speller, language: str
) -> list[Word]:
    """Return one passage's words. Where names compete for a place, the likeliest has it."""
    settled: set[Word] = set()
    for name in sorted(names, key=lambda name: -name.logit):
        written = evidence.words_near(words, name.start_s, name.end_s)
        if not written or settled.intersection(written):
            continue
        run = _best_run(name.term, written, speller, language)
        if _is_misspelt(name, run, speller, language):
            first = words.index(run[0])
            written = _spelt_as(name.spelling, run)
            words = words[:first] + written + words[first + len(run) :]
        settled.update(written)
    return words


def _best_run(term: Term, words: list[Word], speller: Speller, language: str) -> list[Word]:
    """Return the words that sound most like the term as a whole, since a hit may graze others."""
    runs = [words[a:b] for a in range(len(words)) for b in range(a + 1, len(words) + 1)]

    def alike(run: list[Word]) -> tuple[float, int]:
        found = evidence.likeness(term, _bare(run), speller, language)
        return found.letters + found.sound, -len(run)

    return max(runs, key=alike)


def _is_misspelt(name: NameHit, run: list[Word], speller: Speller, language: str) -> bool:
    alike = evidence.likeness(name.term, _bare(run), speller, language)
    spelling, written = (" ".join(words) for words in (split_words(name.spelling), alike.words))
    if max(alike.letters, alike.sound) < _LEAST_LIKENESS or written in (spelling, f"{spelling}s"):
        return False
    if name.logit > MARKED:
        return True
    # "Flour" on the watch list must not rewrite "flower", nor "harvest" rewrite "harvested".
    is_proper = name.spelling[0].isupper() and run[0].text.lstrip("\"'“‘¿¡(")[:1].isupper()
    if name.term.is_listed and not (is_proper and not alike.is_other_form):
        return False
    unknown = name.term._replace(is_listed=False)
    return (
        evidence.verified_logit(unknown, _bare(run), speller, language, name.logit)
        > _LEAST_VERIFIED_LOGIT
    )


def _bare(run: list[Word]) -> list[Word]:
    """Return the words without a possessive ending."""
    return [*run[:-1], run[-1]._replace(text=_parts(run[-1].text)[1] or run[-1].text)]


def _spelt_as(spelling: str, run: list[Word]) -> list[Word]:
    """Return the name in the run's place, with the punctuation and the capital that it had."""
    (opening, first, _), (_, _, closing) = _parts(run[0].text), _parts(run[-1].text)
    texts = spelling.split()
    if spelling.islower() and first[:1].isupper():
        texts = [text[0].upper() + text[1:] for text in texts]
    texts[0] = opening + texts[0]
    texts[-1] += (
        closing.removeprefix("'s").removeprefix("’s") if spelling.endswith("'s") else closing
    )
    step = (run[-1].end_s - run[0].start_s) / len(texts)
    times = [round(run[0].start_s + n * step, 3) for n in range(len(texts) + 1)]
    return [
        run[0]._replace(start_s=times[n], end_s=times[n + 1], text=t) for n, t in enumerate(texts)
    ]


def _parts(text: str) -> tuple[str, ...]:
    """Return the punctuation before a word, the word, and its possessive and punctuation."""
    return found.groups() if (found := _ENDS.fullmatch(text)) else ("", text, "")
