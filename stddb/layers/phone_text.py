"""Timed phones laid out as text for a suffix array, with a separator at each long pause."""

import zlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from stddb.layers.front_end import FrontEnd
from stddb.layers.shard_rows import NETWORK, Layer, Piece
from stddb.methods.lattice.arcs import LONGEST_PAUSE_MS
from stddb.phonetics.languages import ENGLISH, seem_english
from stddb.phonetics.speller import CLOSES, OPENS, Speller
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words
from stddb.runtime.arrays import Array, Ints, concatenated_ranges, kernel
from stddb.runtime.parallel import parallel_map

TEXT = "text"
STARTS = "starts_ms"
ENDS = "ends_ms"
EDGES, SPELLINGS, UNCERTAINTIES = "edges", "spellings", "doubts"  # for words only
MOST_UNCERTAINTY = 255


def lay_out(phones: Ints, starts_ms: Ints, ends_ms: Ints, **others: Array) -> dict[str, Array]:
    rows: dict[str, Array] = {
        TEXT: phones.astype(np.uint8),
        STARTS: starts_ms.astype(np.int32),
        ENDS: ends_ms.astype(np.int32),
        **others,
    }
    pauses = np.flatnonzero(starts_ms[1:] - ends_ms[:-1] > LONGEST_PAUSE_MS) + 1
    return {name: np.insert(row, np.append(pauses, len(phones)), 0) for name, row in rows.items()}


@kernel
def phones_within(
    text: Ints, starts_ms: Ints, ends_ms: Ints, bounds: Ints, froms_ms: Ints, tos_ms: Ints
) -> tuple[Ints, Ints]:
    """Return, within each pair of ``bounds``, the phones that share half of the shorter time with a
    place.

    Returns them end to end, and how many each place has.
    """
    phones = [text[0]]
    counts = np.zeros(len(bounds), np.int64)
    for n in range(len(bounds)):
        low, high = bounds[n, 0], bounds[n, 1]
        while low < high:
            middle = (low + high) >> 1
            # A separator has no time, and always follows a phone.
            if ends_ms[middle - (text[middle] == 0 and middle > 0)] < froms_ms[n]:
                low = middle + 1
            else:
                high = middle
        for row in range(low, bounds[n, 1]):
            if starts_ms[row] > tos_ms[n]:
                break
            shared = min(ends_ms[row], tos_ms[n]) - max(starts_ms[row], froms_ms[n])
            shorter = min(ends_ms[row] - starts_ms[row], tos_ms[n] - froms_ms[n])
            if text[row] and 2 * shared >= shorter:
                phones.append(text[row])
                counts[n] += 1
    return np.array(phones)[1:], counts


def phone_pieces(front_end: FrontEnd, sound: Iterable[Piece]) -> list[Piece]:
    """Return phones from pieces of sound that come track by track, in time order."""
    return [
        Piece(Layer.PHONES, *track, NETWORK, 0, _decoded_phones(front_end, pieces))
        for track, pieces in groupby(sound, lambda piece: (piece.recording_id, piece.channel))
    ]


def _decoded_phones(front_end: FrontEnd, stretches: Iterable[Piece]) -> dict[str, Array]:
    def timed(piece: Piece) -> list[Ints]:
        phones, *frames = front_end.phones(piece.rows)
        return [phones, *(piece.start_ms + edge * front_end.frame_ms for edge in frames)]

    return lay_out(*map(np.concatenate, zip(*parallel_map(timed, stretches), strict=True)))


def spelling_code(word: str) -> int:
    """Tells a word from its homophones without storing it."""
    return zlib.crc32(word.replace("'", "").encode())


@lru_cache(maxsize=1 << 16)
def _first_word(text: str) -> str:
    return next(iter(split_words(text)), "")


class WordSpeller:
    """Spells out transcripts, working out each distinct word once."""

    def __init__(self, speller: Speller) -> None:
        self._speller = speller
        self._known: dict[tuple[str, bool], Ints] = {}

    def lay_out(self, words: Sequence[Word]) -> dict[str, Array]:
        """Return the arrays of some words' phones.

        A word's time is shared equally among its phones.
        """
        _, starts_s, ends_s, texts, confidences, _ = zip(*words, strict=True)
        is_english = [True] * len(texts)
        if self._speller.spelling == "universal":
            is_english = seem_english([_first_word(text) for text in texts]).tolist()
        spelt = list(map(self._spell, texts, is_english))
        phones, edges, codes = np.concatenate(spelt, axis=1)
        counts = np.array([columns.shape[1] for columns in spelt])
        word = np.repeat(np.arange(len(words)), counts)
        place = concatenated_ranges(np.zeros_like(counts), counts)
        onsets = np.take(starts_s, word)
        steps = np.subtract(ends_s, starts_s)[word] / counts[word]
        starts, ends = (np.rint(1000 * (onsets + steps * (place + n))) for n in (0, 1))
        uncertainties = np.rint(
            (1 - np.nan_to_num(np.array(confidences, float), nan=1)) * MOST_UNCERTAINTY
        )
        others = {
            EDGES: edges.astype(np.uint8),
            SPELLINGS: codes,
            UNCERTAINTIES: uncertainties[word].astype(np.uint8),
        }
        return lay_out(phones, starts, ends, **others)

    def _spell(self, text: str, is_english: bool) -> Ints:
        if (text, is_english) not in self._known:
            parts = [np.zeros((3, 0), np.uint32)]
            for word, phones in self._speller.usual_words(text, ENGLISH if is_english else None):
                part = np.zeros((3, len(phones)), np.uint32)
                part[0], part[2] = phones, spelling_code(word)
                part[1, 0] += OPENS
                part[1, -1] += CLOSES
                parts.append(part)
            self._known[text, is_english] = np.concatenate(parts, axis=1)
        return self._known[text, is_english]
