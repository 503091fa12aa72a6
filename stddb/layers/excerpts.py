"""Reach the frames of a corpus: a shard's whole, or short excerpts from anywhere in it."""

from itertools import pairwise

import numpy as np

from stddb.acoustic.phone_states import Posteriors
from stddb.errors import StddbError
from stddb.features.quantise import quantise_logits, restore_values
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.frame_codes import StoredFrames
from stddb.layers.front_end import MFCC, POSTERIORS, FrontEnd, posteriors
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw import gaussian
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.parallel import even_slices, parallel_map
from stddb.scoring.hits import Hits

GAUSSIAN = "gaussian_posteriors"
_ROWS_AT_ONCE = 2048
_BYTES_A_THREAD = 1 << 19
_MOST_GAUSSIAN_FRAMES_KEPT = 3_000_000


def front_end_of(corpus: Corpus) -> FrontEnd:
    if corpus.settings.front_end is None or not corpus.shards[Layer.SOUND]:
        raise StddbError("this database holds no sound to search: index some with 'stddb add'")
    return corpus.settings.front_end


def frame_kinds(corpus: Corpus) -> list[str]:
    return [*corpus.settings.frame_kinds, *([] if corpus.settings.gaussian is None else [GAUSSIAN])]


def gaussian_frames(corpus: Corpus, mfcc: Ints) -> Ints:
    weights = corpus.settings.gaussian
    if weights is None:
        raise StddbError("the Gaussian mixture has not been learnt: run 'stddb reindex'")
    parts = parallel_map(
        lambda rows: quantise_logits(gaussian.logits(restore_values(mfcc[rows]), weights)),
        even_slices(len(mfcc), len(mfcc) // _ROWS_AT_ONCE + 1),
    )
    return np.concatenate([np.zeros((0, weights.shape[1]), np.uint8), *parts])


def shard_frames(corpus: Corpus, shard: Shard, kind: str) -> StoredFrames:
    if kind != GAUSSIAN or kind in shard.derived:
        return shard.frames(kind)
    rows = gaussian_frames(corpus, shard.frames(MFCC).whole())
    rows.flags.writeable = False  # like the stored kinds, so that kernels compile once
    frames = StoredFrames(rows, rows.shape[1])
    kept = (other.frames(kind) for other in corpus.shards[Layer.SOUND] if kind in other.derived)
    if sum(len(other.rows) for other in kept) < _MOST_GAUSSIAN_FRAMES_KEPT:
        shard.derived[kind] = frames
    return frames


def frame_hits(corpus: Corpus, shard: Shard, firsts: Ints, lasts: Ints, scores: Floats) -> Hits:
    """Return hits from ranges of a shard's live rows, each within one span."""
    spans = shard.spans
    frame_ms = front_end_of(corpus).frame_ms
    span = spans.holding(firsts)
    origins = spans.starts_ms[span] - spans.firsts[span] * frame_ms
    return Hits(
        spans.tracks[span], origins + firsts * frame_ms, origins + (lasts + 1) * frame_ms, scores
    )


def evenly_spaced(corpus: Corpus, count: int) -> Hits:
    """Moments spread over all of the sound, which no change of shards alters."""
    spans = corpus.timeline.spans
    frame_ms = front_end_of(corpus).frame_ms
    ends = np.cumsum(spans.lengths)
    frames = (2 * np.arange(count) + 1) * ends[-1] // (2 * count)
    span = np.searchsorted(ends, frames, "right")
    middles = spans.starts_ms[span] + (frames - (ends - spans.lengths)[span]) * frame_ms
    return Hits(spans.tracks[span], middles, middles + 1, np.zeros(len(span)))


class Excerpts:
    """The frames around some places, copied end to end, whichever shards they lie in.

    ``windows`` is each place's range of rows. It is empty where a place has no sound.
    """

    def __init__(
        self, corpus: Corpus, places: Hits, margin_ms: int, *, before_ms: int | None = None
    ) -> None:
        """Cut the frames around some places.

        ``before_ms`` is the margin before each place, if that differs.
        """
        before_ms = margin_ms if before_ms is None else before_ms
        self._corpus = corpus
        self._tracks = places.tracks
        self._frame_ms = front_end_of(corpus).frame_ms
        timeline = corpus.timeline
        span = timeline.before(places.tracks, (places.starts_ms + places.ends_ms) // 2)
        firsts, lengths, tracks, starts_ms = (column[span] for column in timeline.spans)
        lows = ((places.starts_ms - before_ms - starts_ms) // self._frame_ms).clip(0, lengths)
        highs = (-((starts_ms - places.ends_ms - margin_ms) // self._frame_ms)).clip(lows, lengths)
        sizes = np.where(tracks == places.tracks, highs - lows, 0)
        self.windows = np.stack([np.cumsum(sizes) - sizes, np.cumsum(sizes)], axis=1)
        self._origins_ms = starts_ms + (lows - self.windows[:, 0]) * self._frame_ms
        moves = np.stack([firsts + lows, self.windows[:, 0], sizes], axis=1)
        order = np.argsort(owners := timeline.shards[span], kind="stable")
        moves = moves[order]
        edges = np.append(0, np.cumsum(np.bincount(owners))).tolist()
        self._moves = [(n, moves[a:b]) for n, (a, b) in enumerate(pairwise(edges)) if a < b]
        self._row_count = int(sizes.sum())
        self._copied = dict[str, Ints]()

    def frames(self, kind: str) -> Ints:
        if kind not in self._copied:
            self._copied[kind] = self._copy(kind)
        return self._copied[kind]

    def _copy(self, kind: str) -> Ints:
        shards = self._corpus.shards[Layer.SOUND]
        if kind == GAUSSIAN and not all(kind in shard.derived for shard in shards):
            return gaussian_frames(self._corpus, self.frames(MFCC))
        sources = [shard_frames(self._corpus, shards[n], kind) for n, _ in self._moves]
        width = (sources or [shard_frames(self._corpus, shards[0], kind)])[0].width
        frames = np.empty((self._row_count, width), np.uint8)
        copies = [(source, moves) for source, (_, moves) in zip(sources, self._moves, strict=True)]
        parallel_map(
            lambda share: [source.copy(moves, frames) for source, moves in copies[share]],
            even_slices(len(copies), 1 + frames.size // _BYTES_A_THREAD),
        )
        return frames

    def posteriors(self) -> Posteriors:
        kinds = self._corpus.settings.frame_kinds
        return posteriors({kind: self.frames(kind) for kind in POSTERIORS if kind in kinds})

    def row_times_ms(self) -> Ints:
        origins_ms = np.repeat(self._origins_ms, self.windows[:, 1] - self.windows[:, 0])
        return origins_ms + np.arange(len(origins_ms)) * self._frame_ms

    def rows_of(self, hits: Hits) -> tuple[Ints, Ints]:
        """Return each hit's rows. It is the inverse of ``hits``."""
        firsts, ends = ((ms - self._origins_ms) // self._frame_ms for ms in hits[1:3])
        return firsts, ends - 1

    def hits(self, firsts: Ints, lasts: Ints, scores: Floats) -> Hits:
        """Return hits from one range of rows in each window."""
        starts_ms, ends_ms = (
            self._origins_ms + row * self._frame_ms for row in (firsts, lasts + 1)
        )
        return Hits(self._tracks, starts_ms, ends_ms, scores)
