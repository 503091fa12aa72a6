"""What a spoken query's scores are compared with: other queries, and other places."""

from dataclasses import replace

import numpy as np

from stddb.layers.corpus import Corpus, Spans
from stddb.layers.excerpts import Excerpts, evenly_spaced, front_end_of
from stddb.layers.shard_rows import Layer
from stddb.runtime.arrays import Floats, Ints, concatenated_ranges
from stddb.scoring.hits import Hits

_SIZE = 8
_SNIPPET_MS = 450
_PIECE_FRAMES = 1000


class Cohort:
    """Stands in for equation 9's other queries: snippets evenly spaced over the corpus."""

    def __init__(self, corpus: Corpus) -> None:
        self._places = evenly_spaced(corpus, _SIZE)
        self._excerpts = Excerpts(corpus, self._places, _SNIPPET_MS // 2)

    def queries(self, kind: str) -> list[Ints]:
        return np.split(self._excerpts.frames(kind), self._excerpts.windows[1:, 0])

    def fair(self, scores: Floats, places: Hits) -> Floats:
        """Return the scores, without those of snippets where they were themselves cut from."""
        tracks, middles = self._places.tracks[:, None], self._places.starts_ms[:, None]
        is_near = (places.starts_ms - _SNIPPET_MS < middles) & (
            middles < places.ends_ms + _SNIPPET_MS
        )
        return np.where((tracks == places.tracks) & is_near, -np.inf, scores)


def thinned(corpus: Corpus, share: float) -> Corpus:
    """Return that share of its sound, in pieces spread evenly over all of it."""
    kept_share, sample = corpus.derived.get("thinned", (None, corpus))
    if kept_share != share:  # only the latest is kept: in an archive, each ``among`` has its own
        sample = _thinned(corpus, share)
        corpus.derived["thinned"] = share, sample
    return sample


def _thinned(corpus: Corpus, share: float) -> Corpus:
    _, owners, spans = corpus.timeline
    counts = -(-spans.lengths // _PIECE_FRAMES)
    offsets = _PIECE_FRAMES * concatenated_ranges(0 * counts, counts)
    owners, firsts, lengths, tracks, starts_ms = (np.repeat(c, counts) for c in (owners, *spans))
    lengths = np.minimum(lengths - offsets, _PIECE_FRAMES)
    pieces = firsts + offsets, lengths, tracks, starts_ms + offsets * front_end_of(corpus).frame_ms
    kept = np.flatnonzero(np.diff((np.arange(len(lengths)) * share).astype(int), prepend=-1))
    kept = kept[np.argsort(pieces[0][kept], kind="stable")]
    shards = [
        replace(shard, spans=Spans(*(column[in_shard] for column in pieces)))
        for n, shard in enumerate(corpus.shards[Layer.SOUND])
        if len(in_shard := kept[owners[kept] == n])
    ]
    return replace(corpus, shards={Layer.SOUND: shards})
