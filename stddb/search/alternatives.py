"""One term that stands for several: ``colour|color``, or ``harvest*`` for any ending."""

import numpy as np

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.phonetics.language_model import english_language_model
from stddb.phonetics.speller import check_term
from stddb.phonetics.words import split_words
from stddb.scoring.hits import Hits
from stddb.search.term import Term

MOST_SPELLINGS = 20
_MOST_ENDINGS = 6  # of the dictionary's, the commonest; the rest are found as beginnings


def alternatives(corpus: Corpus, text: str) -> list[str]:
    """Each spelling; and, for one that ends with a star, the English words that begin with it."""
    return list(dict.fromkeys(own for part in _spellings(text) for own in _completed(corpus, part)))


def terms_of(whole: Corpus, corpus: Corpus, text: str, language: str | None) -> list[Term]:
    terms = {own: Term.typed(whole, own, language, corpus) for own in alternatives(whole, text)}
    beginnings = [terms[part].as_beginning() for part in _spellings(text) if part.endswith("*")]
    return [*terms.values(), *beginnings]


def either(lists: list[Hits]) -> Hits:
    """Hits scored by log odds, of rival spellings: where they coincide, their odds add up."""
    if len(lists) == 1:
        return lists[0]
    hits = Hits.joined(own.best() for own in lists)
    leaders, logits = hits.leaders(), np.full(hits.size, -np.inf)
    np.logaddexp.at(logits, leaders, hits.scores)
    return hits.scored(logits).take(np.unique(leaders))


def _spellings(text: str) -> list[str]:
    check_term(text)
    spellings = [part.strip() for part in text.split("|") if split_words(part)]
    if len(spellings) > MOST_SPELLINGS:
        raise StddbError(f"{text[:30]!r}...: a term may have at most {MOST_SPELLINGS} spellings")
    return spellings


def _completed(corpus: Corpus, spelling: str) -> list[str]:
    if not (spelling.endswith("*") and corpus.settings.speller.reads_english):
        return [spelling]
    (*before, stem), model = split_words(spelling), english_language_model()
    longer = [word for word in model.words if word.startswith(stem) and word != stem]
    longer.sort(key=lambda word: model.trigrams.costs[model.numbers[word]])
    return [spelling, *(" ".join([*before, word]) for word in longer[:_MOST_ENDINGS])]
