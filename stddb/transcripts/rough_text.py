"""A rough guess at the words in some places, decoded from the stored posteriors.

English comes from the word decoder. Other speech is spelt by the letter head, or else by the
model's own phones with breaks where it hears the edges of words.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stddb.acoustic.word_decoder import NO_TERM, Beam, decode_words
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import LETTER_POSTERIORS
from stddb.layers.language import english_posteriors
from stddb.phonetics.romanisation import ALPHABET, WORD_BREAK
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.runtime.arrays import Ints
from stddb.runtime.parallel import core_count, even_slices, parallel_map
from stddb.scoring.hits import Hits

_CONTEXT_MS = 1200
_BEAM = Beam(width=12.0, most_tokens=120)  # wider than a search can afford


class RoughWord(NamedTuple):
    middle_ms: int
    start_ms: int
    text: str


def can_guess_words(corpus: Corpus) -> bool:
    return {"spike_posteriors", "edge_posteriors"} <= set(corpus.settings.frame_kinds)


def rough_words(corpus: Corpus, places: Hits) -> list[list[RoughWord]]:
    """Those whose middles lie in each place. A place must lie within one stretch of speech."""
    excerpts, speller = Excerpts(corpus, places, _CONTEXT_MS), corpus.settings.speller
    is_english = (english_posteriors(corpus, excerpts) > 0.5) & speller.reads_english
    times_ms, found = excerpts.row_times_ms(), [list[RoughWord]() for _ in range(places.size)]
    english = _english_words(corpus, excerpts, places, np.flatnonzero(is_english))
    for n, text, first, last in (*english, *_spelt(corpus, excerpts, np.flatnonzero(~is_english))):
        middle_ms = int(times_ms[first] + times_ms[last] + front_end_of(corpus).frame_ms) // 2
        if places.starts_ms[n] <= middle_ms < places.ends_ms[n]:
            found[n].append(RoughWord(middle_ms, int(times_ms[first]), text))
    return [sorted(words) for words in found]


def _english_words(
    corpus: Corpus, excerpts: Excerpts, places: Hits, chosen: Ints
) -> Iterator[tuple[int, str, int, int]]:
    if len(chosen):
        vocabulary, spans = corpus.settings.vocabulary, np.stack(excerpts.rows_of(places), axis=1)
        posteriors, shares = excerpts.posteriors(), even_slices(len(chosen), core_count())

        def decoded(share: slice) -> Ints:
            given = excerpts.windows[chosen[share]], spans[chosen[share]], vocabulary.arrays
            return decode_words(posteriors, *given, NO_TERM, _BEAM).words

        for share, words in zip(shares, parallel_map(decoded, shares), strict=True):
            for window, word, first, last in words.tolist():
                yield chosen[share][window], vocabulary.words[word], first, last


def _spelt(corpus: Corpus, excerpts: Excerpts, chosen: Ints) -> Iterator[tuple[int, str, int, int]]:
    has_letters = LETTER_POSTERIORS in corpus.settings.frame_kinds
    posteriors = excerpts.posteriors()
    best = (excerpts.frames(LETTER_POSTERIORS) if has_letters else posteriors.spikes).argmin(axis=1)
    names = ALPHABET if has_letters else corpus.settings.speller.phones
    joint = "" if has_letters or corpus.settings.speller.spelling == "letters" else "."
    for n in chosen.tolist():
        labels = best[slice(*excerpts.windows[n])]
        rows = excerpts.windows[n, 0] + np.flatnonzero(
            (labels > 0) & (np.diff(labels, prepend=0) != 0)
        )
        if has_letters:
            opens = best[rows] == WORD_BREAK
        else:
            closes = np.roll(posteriors.edge_posteriors(CLOSES, rows), 1)
            opens = posteriors.edge_posteriors(OPENS, rows) + closes > 1
        for word in np.split(rows, np.flatnonzero(opens)):
            if len(word := word[best[word] != WORD_BREAK] if has_letters else word):
                yield n, joint.join(names[letter] for letter in best[word]), word[0], word[-1]
