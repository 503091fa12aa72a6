"""A rough guess at the words in some places, decoded from the stored posteriors.

English comes from the word decoder. Other speech is spelt by the letter head, or else by the
model's own phones with breaks where it hears the edges of words.
"""

from collections.abc import Iterator

import numpy as np

from stddb.acoustic.word_decoder import NO_TERM, Beam, decode_words
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import LETTER_POSTERIORS
from stddb.layers.language import english_posteriors
from stddb.layers.places import speech_within
from stddb.layers.shard_rows import Layer
from stddb.phonetics.romanisation import ALPHABET, WORD_BREAK
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.phonetics.timed_words import Word
from stddb.runtime.arrays import Ints, concatenated_ranges
from stddb.runtime.parallel import core_count, even_slices, parallel_map
from stddb.scoring.hits import Hits

_CONTEXT_MS = 1200
_PIECE_MS = 8000  # the language is judged afresh for each
_PIECES_AT_ONCE = 32
_BEAM = Beam(width=12.0, most_tokens=120)  # wider than a search can afford


def can_guess_words(corpus: Corpus) -> bool:
    has_heads = {"spike_posteriors", "edge_posteriors"} <= set(corpus.settings.frame_kinds)
    return has_heads and bool(corpus.shards[Layer.SOUND])


def guessed_words(corpus: Corpus, places: Hits) -> list[list[Word]]:
    """Return the words whose middles lie in each place."""
    stretches = [speech_within(corpus, *place) for place in zip(*places[:3], strict=True)]
    speech = Hits.joined(stretches)
    counts = -((speech.starts_ms - speech.ends_ms) // _PIECE_MS)
    owners = np.arange(places.size).repeat([own.size for own in stretches]).repeat(counts)
    pieces = speech.take(np.arange(speech.size).repeat(counts))
    starts_ms = pieces.starts_ms + _PIECE_MS * concatenated_ranges(0 * counts, counts)
    ends_ms = np.minimum(pieces.ends_ms, starts_ms + _PIECE_MS)
    pieces = pieces._replace(starts_ms=starts_ms, ends_ms=ends_ms)
    parts = parallel_map(
        lambda share: rough_words(corpus, pieces.take(share)),
        even_slices(pieces.size, max(core_count(), pieces.size // _PIECES_AT_ONCE)),
    )
    found: list[list[Word]] = [[] for _ in range(places.size)]
    for owner, words in zip(owners, (words for part in parts for words in part), strict=True):
        found[owner] += words
    return found


def rough_words(corpus: Corpus, places: Hits) -> list[list[Word]]:
    """Return the words of places that each lie within one stretch of speech."""
    excerpts = Excerpts(corpus, places, _CONTEXT_MS)
    reads_english = corpus.settings.speller.reads_english
    is_english = (english_posteriors(corpus, excerpts) > 0.5) & reads_english
    english = _english_words(corpus, excerpts, places, np.flatnonzero(is_english))
    times_ms = excerpts.row_times_ms()
    found: list[list[Word]] = [[] for _ in range(places.size)]
    for n, text, first, last in (*english, *_spelt(corpus, excerpts, np.flatnonzero(~is_english))):
        start_ms = int(times_ms[first])
        end_ms = int(times_ms[last]) + front_end_of(corpus).frame_ms
        if places.starts_ms[n] <= (start_ms + end_ms) // 2 < places.ends_ms[n]:
            channel = corpus.tracks[places.tracks[n]][1]
            found[n].append(Word(channel, start_ms / 1000, end_ms / 1000, text))
    return [sorted(words, key=lambda word: word.middle_s) for words in found]


def _english_words(
    corpus: Corpus, excerpts: Excerpts, places: Hits, chosen: Ints
) -> Iterator[tuple[int, str, int, int]]:
    if len(chosen):
        vocabulary = corpus.settings.vocabulary
        spans = np.stack(excerpts.rows_of(places), axis=1)
        posteriors = excerpts.posteriors()
        shares = even_slices(len(chosen), core_count())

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
