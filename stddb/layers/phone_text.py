"""Timed phones laid out as text for a suffix array, with a separator at each long pause."""

import zlib
from collections.abc import Sequence

import numpy as np

from stddb.arrays import Array, Ints, concatenated_ranges
from stddb.phonetics.speller import CLOSES, OPENS, Speller

TEXT, STARTS, ENDS = "text", "starts_ms", "ends_ms"
EDGES, SPELLINGS, DOUBTS = "edges", "spellings", "doubts"  # for words only
MOST_DOUBT = 255
_LONGEST_PAUSE_MS = 600


def lay_out(phones: Ints, starts_ms: Ints, ends_ms: Ints, **others: Array) -> dict[str, Array]:
    rows = {
        TEXT: phones.astype(np.uint8),
        STARTS: starts_ms.astype(np.int32),
        ENDS: ends_ms.astype(np.int32),
        **others,
    }
    pauses = np.flatnonzero(starts_ms[1:] - ends_ms[:-1] > _LONGEST_PAUSE_MS) + 1
    return {name: np.insert(row, np.append(pauses, len(phones)), 0) for name, row in rows.items()}


def spelling_code(word: str) -> int:
    """Tells a word from its homophones without storing it."""
    return zlib.crc32(word.replace("'", "").encode())


class WordSpeller:
    """Spells out transcripts, working out each distinct word once."""

    def __init__(self, speller: Speller) -> None:
        self._speller = speller
        self._known: dict[str, Ints] = {}

    def lay_out(
        self, words: Sequence[str], starts_s: Array, ends_s: Array, confidences: Array
    ) -> dict[str, Array]:
        """A word's time is shared equally among its phones. An unknown confidence is NaN."""
        spelt = list(map(self._spell, words))
        phones, edges, codes = np.concatenate(spelt, axis=1)
        counts = np.array([columns.shape[1] for columns in spelt])
        word = np.repeat(np.arange(len(words)), counts)
        place = concatenated_ranges(np.zeros_like(counts), counts)
        step = (ends_s - starts_s)[word] / counts[word]
        starts, ends = (np.rint(1000 * (starts_s[word] + step * (place + n))) for n in (0, 1))
        doubts = np.rint((1 - np.nan_to_num(confidences, nan=1.0)) * MOST_DOUBT)
        others = {EDGES: edges.astype(np.uint8), SPELLINGS: codes, DOUBTS: doubts[word].astype(np.uint8)}
        return lay_out(phones, starts, ends, **others)

    def _spell(self, text: str) -> Ints:
        if text not in self._known:
            parts = [np.zeros((3, 0), np.uint32)]
            for word, phones in self._speller.usual_words(text):
                part = np.zeros((3, len(phones)), np.uint32)
                part[0], part[2] = phones, spelling_code(word)
                part[1, 0] += OPENS
                part[1, -1] += CLOSES
                parts.append(part)
            self._known[text] = np.concatenate(parts, axis=1)
        return self._known[text]
