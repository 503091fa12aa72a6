"""What every source of words gives."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.graph import Lattice
from stddb.phonetics.words import UNSPACED

_MARK = re.compile(
    r"<.*>|\[.*\]|\+\+.*\+\+|@|#0|!(sil|null|enter|exit|sent_start|sent_end)", re.IGNORECASE
)


class Word(NamedTuple):
    channel: int
    start_s: float
    end_s: float
    text: str
    confidence: float | None = None
    speaker: str | None = None

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    def later_by(self, seconds: float) -> "Word":
        return self._replace(start_s=self.start_s + seconds, end_s=self.end_s + seconds)

    def is_in(self, start_s: float, end_s: float) -> bool:
        """Return whether it counts as a word of that span: they share half of the shorter."""
        shared_s = min(self.end_s, end_s) - max(self.start_s, start_s)
        return shared_s >= min(self.end_s - self.start_s, end_s - start_s) / 2


class Hypothesis(NamedTuple):
    """The words of one stretch of speech, and the lattice that they came from, if there is one."""

    channel: int
    words: list[Word]
    lattice: Lattice | None = None
    untimed: Sequence[tuple[float, int, str]] = ()  # runs with no times: when, how many and which

    @classmethod
    def by_channel(cls, words: Sequence[Word]) -> list["Hypothesis"]:
        channels = sorted({word.channel for word in words})
        return [cls(n, [word for word in words if word.channel == n]) for n in channels]

    @classmethod
    def of(cls, lattice: Lattice, channel: int = 1) -> "Hypothesis":
        """Return the best path. A word's confidence counts all its arcs that cover its middle."""
        starts, ends = lattice.times_ms[lattice.sources], lattice.times_ms[lattice.targets]
        arcs = (path := lattice.best_path())[lattice.is_spoken[path]]
        confidences = lattice.agreeing(arcs).clip(0, 1).round(9)
        columns = starts[arcs] / 1000, ends[arcs] / 1000, lattice.labels[arcs], confidences
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return cls(channel, [Word(channel, *row) for row in rows], lattice)


def is_word(label: str) -> bool:
    """Return False for the marks that recognisers write for silence, noise and the unknown."""
    return not _MARK.fullmatch(label)


def one_path(words: Sequence[Word]) -> Lattice:
    """Return a transcript as a lattice.

    Beside each word, a silent arc takes what its confidence lacks.
    """
    _, starts_s, ends_s, texts, confidences, _ = zip(*words, strict=True)
    confidences = np.nan_to_num(np.array(confidences, float), nan=1).clip(0, 1)
    labels = np.full((len(words), 3), "", object)
    labels[:, 0] = texts
    sources = (2 * np.arange(len(words))[:, None] + [0, 0, 1]).ravel()[:-1]
    posteriors = np.stack([confidences, 1 - confidences, np.ones(len(words))], axis=1).ravel()[:-1]
    times_ms = np.rint(1000 * np.stack([starts_s, ends_s], axis=1)).astype(int).ravel()
    kept = (posteriors > 0) | labels.ravel()[:-1].astype(bool)
    return Lattice(
        times_ms, sources[kept], sources[kept] + 1, labels.ravel()[:-1][kept], posteriors[kept]
    )


def rejoined(pieces: Sequence[Word], text: str) -> list[Word]:
    """Join the pieces of words.

    Whisper cuts "o'clock" and "3.5" in two. ``text`` is the sentence that the pieces are of.
    """
    words: list[Word] = []
    is_spaced = any(piece.text[:1].isspace() for piece in pieces)
    for piece in filter(lambda piece: piece.text.strip(), pieces):
        before = words[-1].text if words else ""
        bare = piece.text.strip()
        # Where words are written with no spaces, each piece may be one.
        is_attached = before and not piece.text[0].isspace() and not UNSPACED.search(before + bare)
        # Some files strip the space from every word, so the text must show the two together.
        is_shown = before + bare in text and (is_spaced or f"{before} {bare}" not in text)
        if is_attached and (is_shown or (is_spaced and not (before[-1] + bare[0]).isalpha())):
            confidences = [c for c in (words[-1].confidence, piece.confidence) if c is not None]
            end_s = max(words[-1].end_s, piece.end_s)
            confidence = min(confidences, default=None)
            words[-1] = words[-1]._replace(text=before + bare, end_s=end_s, confidence=confidence)
        else:
            words.append(piece._replace(text=bare))
    return words
