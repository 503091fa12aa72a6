"""One term that stands for several: ``colour|color``, ``harvest*`` and ``*ness``."""

import re
from collections.abc import Collection
from itertools import islice, product

import numpy as np

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.phonetics import english
from stddb.phonetics.normalisation import readings
from stddb.phonetics.speller import CLOSES, OPENS, Variant, check_term
from stddb.phonetics.words import split_words
from stddb.search.scope import Scope
from stddb.search.term import Term

MOST_SPELLINGS, _MOST_WRITTEN = 20, 100_000
_MOST_COMPLETIONS = 6  # of the dictionary's, the commonest; the rest are found as parts of words


def terms_of(scope: Scope, text: str, language: str | None) -> list[Term]:
    """Pronounce each spelling, and each part of a word that a star stands beside."""
    plain = _spellings(text)
    # The word index has only what the recogniser wrote, so a respelt name is sought by its sound.
    plain += [name for part in plain for name in _respelt(scope.file, part)]
    written = list(dict.fromkeys([*_alternatives(scope.file, text), *plain]))
    terms = {
        word: Term.typed(scope.file, word, language, scope.searched)._replace(
            has_star="*" in word or word not in plain
        )
        for word in written
    }
    parts = [_part(scope.file, terms[part], part) for part in plain if "*" in part]
    return [*terms.values(), *parts]


def written_term(corpus: Corpus, text: str) -> Term:
    """Return one term with the readings of every spelling. It need not be pronounceable."""
    written = _alternatives(corpus, text)
    said = [phones for _, phones in corpus.settings.speller.usual_words(written[0])]
    variants = [Variant(np.concatenate(said), np.zeros(0, np.uint8))] if said else []
    completions = [phrase for part in _spellings(text) for phrase in _written(corpus, part)]
    return Term(variants, readings=[p for part in written for p in readings(part)] + completions)


def _alternatives(corpus: Corpus, text: str) -> list[str]:
    """Return each spelling; and, for one with a star, the commonest English words that fit it."""
    return list(dict.fromkeys(w for part in _spellings(text) for w in _completed(corpus, part)))


def _spellings(text: str) -> list[str]:
    check_term(text)
    spellings = [part.strip() for part in text.split("|") if split_words(part)]
    if len(spellings) > MOST_SPELLINGS:
        raise StddbError(f"{text[:30]!r}...: a term may have at most {MOST_SPELLINGS} spellings")
    if any(re.search(r"\w.*\*.*\w", spelling) for spelling in spellings):
        raise StddbError(f"{text[:30]!r}: a star can stand only at the start or the end of a term")
    return [re.sub(r"^\W*\*\W*", "*", re.sub(r"\W*\*\W*$", "*", part)) for part in spellings]


def _completed(corpus: Corpus, spelling: str) -> list[str]:
    words, found = split_words(spelling), [spelling]
    if spelling.endswith("*") and corpus.settings.speller.reads_english:
        longer = english.words_with_affix(words[-1], is_ending=False)[:_MOST_COMPLETIONS]
        found += [" ".join([*words[:-1], word]) for word in longer]
    if spelling.startswith("*") and corpus.settings.speller.reads_english:
        longer = english.words_with_affix(words[0], is_ending=True)[:_MOST_COMPLETIONS]
        found += [" ".join([word, *words[1:]]) for word in longer]
    return found


def _part(corpus: Corpus, whole: Term, spelling: str) -> Term:
    """Alone, "tion" would be read as a word; so the dictionary says how such an ending sounds."""
    opens, closes, speller = (
        not spelling.startswith("*"),
        not spelling.endswith("*"),
        corpus.settings.speller,
    )
    words = split_words(spelling)
    if speller.reads_english and len(words) == 1 and whole.english_share > 0.5:
        phones = english.affix_phones(words[0], is_ending=not opens)
        if phones and len(phones) > 1:
            edges = np.array([OPENS, *[0] * (len(phones) - 2), CLOSES], np.uint8)
            usual = whole.variants[0]._replace(phones=speller.numbers(phones), edges=edges)
            others = [v for v in whole.variants if v.phones.tobytes() != usual.phones.tobytes()]
            whole = whole._replace(variants=[usual, *others])
    return whole.as_part(opens=opens, closes=closes)._replace(
        completions=_written(corpus, spelling)
    )


def _written(corpus: Corpus, spelling: str) -> list[list[str]]:
    """Return the ways that the transcripts' words complete a spelling with a star."""
    if "*" not in spelling or not corpus.shards[Layer.WORD_LATTICES]:
        return []
    return _fitting(spelling, corpus.written_words())


def _respelt(corpus: Corpus, spelling: str) -> list[str]:
    """Return the ways that respelt names complete a spelling with a star."""
    if "*" not in spelling or not corpus.shards[Layer.WORD_LATTICES]:
        return []
    names = corpus.respelt_words()
    phrases = _fitting(spelling, sorted({*names, *split_words(spelling)}))
    starred = [0] * spelling.startswith("*") + [-1] * spelling.endswith("*")
    return [" ".join(phrase) for phrase in phrases if any(phrase[n] in names for n in starred)]


def _fitting(spelling: str, words: Collection[str]) -> list[list[str]]:
    patterns = [re.escape(word) for word in split_words(spelling)]
    patterns[0] = ".*" * spelling.startswith("*") + patterns[0]
    patterns[-1] += ".*" * spelling.endswith("*")
    choices = (list(filter(re.compile(pattern).fullmatch, words)) for pattern in patterns)
    return list(map(list, islice(product(*choices), _MOST_WRITTEN)))
