"""One term that stands for several: ``colour|color``, or ``harvest*`` for any ending."""

import numpy as np

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.phonetics.language_model import english_language_model
from stddb.phonetics.normalisation import readings
from stddb.phonetics.speller import Variant, check_term
from stddb.phonetics.words import split_words
from stddb.search.scope import Scope
from stddb.search.term import Term

MOST_SPELLINGS = 20
_MOST_ENDINGS = 6  # of the dictionary's, the commonest; the rest are found as beginnings


def terms_of(scope: Scope, text: str, language: str | None) -> list[Term]:
    """Pronounce each spelling, and each beginning of a word that a star stands after."""
    written = _alternatives(scope.file, text)
    terms = {
        spelling: Term.typed(scope.file, spelling, language, scope.searched) for spelling in written
    }
    beginnings = [terms[part].as_beginning() for part in _spellings(text) if part.endswith("*")]
    return [*terms.values(), *beginnings]


def written_term(corpus: Corpus, text: str) -> Term:
    """Return one term with the readings of every spelling. It need not be pronounceable."""
    written = _alternatives(corpus, text)
    said = [phones for _, phones in corpus.settings.speller.usual_words(written[0])]
    variants = [Variant(np.concatenate(said), np.zeros(0, np.uint8))] if said else []
    return Term(variants, readings=[phrase for part in written for phrase in readings(part)])


def _alternatives(corpus: Corpus, text: str) -> list[str]:
    """Return each spelling; and, for one with a star, the English words that begin with it."""
    return list(dict.fromkeys(w for part in _spellings(text) for w in _completed(corpus, part)))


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
