"""Learn a collection's own sounds from the words that its transcripts are sure of.

In English they are those of the phones, as these voices and microphones give them. In any other
language they are those of the letters, and only a person's transcript teaches them.
"""

import zlib
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.acoustic.letter_sounds import LetterSounds, PlaceFrames, letters_of
from stddb.acoustic.network import EMBEDDING
from stddb.features.quantise import STEPS_PER_NAT, restore_probabilities, restore_values
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts
from stddb.layers.front_end import LETTER_POSTERIORS, MFCC, POSTERIORS
from stddb.layers.language import english_posteriors
from stddb.layers.shard_rows import Layer
from stddb.layers.written_words import WrittenWords, sampled_words, texts_by_code
from stddb.phonetics import spelling_rules
from stddb.phonetics.speller import CLOSES, OPENS, Variant
from stddb.runtime.arrays import Bools, Floats, Ints
from stddb.scoring.hits import Hits
from stddb.search.candidates.word_lattice import expected_counts
from stddb.search.term import Term
from stddb.store.sources import PERSON_RANK, WEAK_RANK

_SAMPLED_PHONES = 24_000
_FEWEST_WORDS = 400
_SURE = 0.9
_MS_A_LETTER = 25, 400  # beyond which a word has no true times
_WORD_MARGIN_MS = 90
_HIT_MARGIN_MS = 150
_NEIGHBOURS = -2, 2  # frames, whose embeddings show how the sound is changing
_MOST_NATS = 8
_MOST_EXAMPLES = 12
_PHONE_LETTERS = 0xE000  # Unicode's private area, where a phone can be written as a letter


class KnownWords(NamedTuple):
    """A sample that does not depend on the order in which recordings were added."""

    words: WrittenWords
    texts: list[str]
    is_english: bool
    language: str | None  # by the metadata, if it is not English

    @classmethod
    def of(cls, corpus: Corpus, *, is_english: bool) -> "KnownWords | None":
        """Return None if there are too few to learn from."""
        if not (corpus.shards[Layer.WORDS] and corpus.shards[Layer.PHONES]):
            return None
        spans = corpus.transcript_spans()
        spans = spans.take(spans.scores > WEAK_RANK if is_english else spans.scores >= PERSON_RANK)
        tracks = np.unique(spans.tracks)
        language = None
        if not is_english and len(tracks):
            languages = _languages(corpus, tracks)
            commonest = Counter(own for own in languages if own != "en").most_common(1)
            language = commonest[0][0] if commonest else None
            tracks = tracks[[own == language for own in languages]]
        words = sampled_words(corpus, tracks, _SAMPLED_PHONES)
        is_known = (words.places.scores >= _SURE) & (words.places.best_overlapping(spans, 0) > 0)
        words = words.take(is_known & _is_well_timed(words.places, words.said.lengths))
        if words.places.size < _FEWEST_WORDS:
            return None
        english = english_posteriors(corpus, Excerpts(corpus, words.places, 0))
        by_code = texts_by_code(corpus)
        texts = np.array([by_code.get(code, "") for code in words.codes.tolist()], object)
        kept = np.flatnonzero(((english > 0.5) == is_english) & (texts != ""))
        if len(kept) < _FEWEST_WORDS:
            return None
        return cls(words.take(kept), texts[kept].tolist(), is_english, language)

    def in_their_language(self, corpus: Corpus, places: Hits, english: Floats) -> Bools:
        """Return whether each place may be. ``english`` is its chance of being English."""
        if self.is_english or self.language is None:
            return (english > 0.5) == self.is_english
        is_same = [own in (None, self.language) for own in _languages(corpus, places.tracks)]
        return (english <= 0.5) & np.array(is_same, bool)


def learn_sounds(corpus: Corpus, known: KnownWords, left_out: set[str]) -> LetterSounds | None:
    """Return None if the model does not store the frames that this needs."""
    speller = corpus.settings.speller
    has_frames = {*POSTERIORS, LETTER_POSTERIORS, EMBEDDING} <= {*corpus.settings.frame_kinds}
    if not (has_frames and speller.spelling == "universal"):
        return None
    rows = [n for n, text in enumerate(known.texts) if text not in left_out and letters_of(text)]
    words = known.words.take(np.array(rows))
    spelt = [known.texts[n] for n in rows]
    if known.is_english:
        spelt = [_as_letters(words.said.phones[low:high]) for low, high in words.said.bounds]

    def guess(letter: str) -> Ints:
        if known.is_english:
            return np.array([ord(letter) - _PHONE_LETTERS])
        said = spelling_rules.readings(letter, (known.language,) if known.language else ())
        return speller.numbers(phone for own in said for phone in own.phones)

    frames = _frames_at(corpus, words.places, _WORD_MARGIN_MS)
    return LetterSounds.learn(spelt, frames, len(speller.phones), guess)


def spelt_term(corpus: Corpus, sounds: LetterSounds, term: Term, *, with_examples: bool) -> Term:
    """Return the term with its letters' sounds, and with the pronunciations that those give.

    Args:
        with_examples: whether to listen to the places where a person wrote the very term.
    """
    words = term.readings[0]
    states = sounds.states(" ".join(words))
    if states is None or not all(map(letters_of, words)):
        return term
    if with_examples and (examples := _examples(corpus, term, len(states) // 2)).size:
        states = sounds.adapted(states, _frames_at(corpus, examples, _WORD_MARGIN_MS))
    cost = float(term.reading_costs(np.array([term.english_share]), ["spelt"])[0, 0])
    ends = np.cumsum([2 * len(letters_of(word)) for word in words])
    count = len(corpus.settings.speller.phones)
    said = (sounds.pronunciations(own, count) for own in np.split(states, ends[:-1]))
    learnt = [_variant(phones, cost) for phones in zip(*said, strict=True)]
    distinct: dict[object, Variant] = {}
    for variant in sorted([*term.variants, *learnt], key=lambda variant: variant.cost):
        distinct.setdefault((variant.phones.tobytes(), variant.reading), variant)
    return term._replace(variants=list(distinct.values()), letter_states=states)


def phone_states(sounds: LetterSounds, variant: Variant) -> Floats | None:
    words = np.split(variant.phones, np.flatnonzero(variant.edges[:-1] & CLOSES) + 1)
    return sounds.states(" ".join(map(_as_letters, words)))


def match_totals(corpus: Corpus, sounds: LetterSounds, states: Floats, places: Hits) -> Floats:
    return sounds.match(states, _frames_at(corpus, places, _HIT_MARGIN_MS))


def in_any_order(name: str) -> int:
    """Return a sorting key that has nothing to do with when or where a thing was added."""
    return zlib.crc32(name.rpartition("\0")[2].encode(errors="replace"))


def _examples(corpus: Corpus, term: Term, letters: int) -> Hits:
    written = expected_counts(corpus, term.readings).best()
    by_person = written.best_overlapping(corpus.transcript_spans(), 0) >= PERSON_RANK
    examples = written.take(by_person & (written.scores > _SURE) & _is_well_timed(written, letters))
    return examples.take(slice(None, None, examples.size // _MOST_EXAMPLES + 1))


def _frames_at(corpus: Corpus, places: Hits, margin_ms: int) -> PlaceFrames:
    excerpts = Excerpts(corpus, places, margin_ms)
    phones, spikes, edges = map(excerpts.frames, POSTERIORS)
    costs = (phones, edges, excerpts.frames(LETTER_POSTERIORS))
    embedding = restore_values(excerpts.frames(EMBEDDING))
    lows, highs = excerpts.windows.repeat(np.diff(excerpts.windows)[:, 0], axis=0).T
    rows = np.arange(len(embedding))
    columns = [
        *(np.sqrt(restore_probabilities(own)) for own in (phones, spikes)),
        *((own / np.float32(STEPS_PER_NAT)).clip(max=_MOST_NATS) for own in costs),
        restore_values(excerpts.frames(MFCC)),
        *(embedding[(rows + step).clip(lows, highs - 1)] for step in (0, *_NEIGHBOURS)),
    ]
    return PlaceFrames(np.hstack(columns, dtype=np.float32), excerpts.windows)


def _languages(corpus: Corpus, tracks: Ints) -> list[str | None]:
    return [corpus.language_of(corpus.tracks[n][0]) for n in tracks.tolist()]


def _as_letters(phones: Ints) -> str:
    return "".join(chr(_PHONE_LETTERS + phone) for phone in phones.tolist())


def _variant(words: Sequence[Ints], cost: float) -> Variant:
    ends = np.cumsum([0, *map(len, words)])
    edges = np.zeros(ends[-1], np.uint8)
    edges[ends[:-1]] += OPENS
    edges[ends[1:] - 1] += CLOSES
    return Variant(np.concatenate(words).astype(np.uint8), edges, cost, "spelt")


def _is_well_timed(places: Hits, letters: Ints | int) -> Bools:
    lengths_ms = places.ends_ms - places.starts_ms
    least, most = _MS_A_LETTER
    return (lengths_ms >= least * letters) & (lengths_ms < most * letters)
