"""Excerpts that run on across pauses, so that a phrase is scored as if it had none."""

import numpy as np

from stddb.features.quantise import restore_probabilities
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import PHONE_POSTERIORS
from stddb.runtime.arrays import Floats, Ints, concatenated_ranges
from stddb.scoring.hits import Hits
from stddb.search.term import Term

_PLACE_SHIFT = 32
_LEAST_PAUSE_FRAMES = 5  # a shorter silence may be the closure of a stop


def excerpts_for(corpus: Corpus, term: Term, places: Hits, margin_ms: int) -> Excerpts:
    return (PauselessExcerpts if term.word_count > 1 else Excerpts)(corpus, places, margin_ms)


class PauselessExcerpts(Excerpts):
    """Each window has every stretch of speech in its place, with two frames for a pause."""

    def __init__(self, corpus: Corpus, places: Hits, margin_ms: int) -> None:
        owners, pieces = _pieces(corpus, places)
        self._pieces = Excerpts(corpus, pieces, margin_ms)
        self._corpus = corpus
        self._tracks = places.tracks
        self._frame_ms = front_end_of(corpus).frame_ms
        owners = owners.repeat(np.diff(self._pieces.windows)[:, 0])
        is_silent = restore_probabilities(self._pieces.frames(PHONE_POSTERIORS)[:, 0]) > 0.5
        firsts = np.flatnonzero(np.diff(2 * owners + is_silent, prepend=-1, append=-1))
        lengths = np.diff(firsts)
        is_pause = is_silent[firsts[:-1]] & (lengths >= _LEAST_PAUSE_FRAMES)
        dropped = concatenated_ranges(firsts[:-1][is_pause] + 1, lengths[is_pause] - 2)
        self._kept = np.delete(np.arange(len(owners)), dropped)
        self._times_ms = self._pieces.row_times_ms()[self._kept]
        self._keys = (owners[self._kept] << _PLACE_SHIFT) + self._times_ms
        bounds = np.searchsorted(owners[self._kept], np.arange(places.size + 1))
        self.windows = np.stack([bounds[:-1], bounds[1:]], axis=1)
        self._copied = {}

    def row_times_ms(self) -> Ints:
        return self._times_ms

    def rows_of(self, hits: Hits) -> tuple[Ints, Ints]:
        keys = np.arange(hits.size) << _PLACE_SHIFT
        firsts, ends = (np.searchsorted(self._keys, keys + ms) for ms in hits[1:3])
        return firsts, ends - 1

    def hits(self, firsts: Ints, lasts: Ints, scores: Floats) -> Hits:
        times_ms = np.append(self._times_ms, 0)  # for an empty window at the end
        return Hits(self._tracks, times_ms[firsts], times_ms[lasts] + self._frame_ms, scores)

    def _copy(self, kind: str) -> Ints:
        return self._pieces.frames(kind)[self._kept]


def _pieces(corpus: Corpus, places: Hits) -> tuple[Ints, Hits]:
    """Cut the places where stretches of speech part. Return each piece's place, and the pieces."""
    timeline = corpus.timeline
    frame_ms = front_end_of(corpus).frame_ms
    firsts, lasts = (timeline.before(places.tracks, ms.clip(0)) for ms in places[1:3])
    owners = np.arange(places.size).repeat(lasts - firsts + 1)
    _, lengths, tracks, starts = (
        c[concatenated_ranges(firsts, lasts - firsts + 1)] for c in timeline.spans
    )
    ends = np.minimum(starts + lengths * frame_ms, places.ends_ms[owners])
    pieces = Hits(tracks, np.maximum(starts, places.starts_ms[owners]), ends, 0.0 * ends)
    is_inside = (tracks == places.tracks[owners]) & (pieces.starts_ms < ends)
    return owners[is_inside], pieces.take(is_inside)
