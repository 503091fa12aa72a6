"""Places that may hold a spoken query, by the exact scan."""

import numpy as np

from stddb.arrays import Ints, concatenated_ranges
from stddb.audio.vad import LONGEST_SEGMENT
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.front_end import Frames
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw.warping import align
from stddb.scoring.hits import Hits
from stddb.search.access.frames import frame_hits, front_end_of, shard_frames
from stddb.search.rescoring.subsystems import SUBSYSTEMS

_BEST_PER_SEGMENT = 5
_OVERLAPPING = 2  # windows can find the same match


def scan(corpus: Corpus, takes: list[Frames], kind: str, count: int) -> list[Hits]:
    """For each take, its ``count`` best matches among the best five of every segment."""
    queries = [take[kind] for take in takes]
    longest = LONGEST_SEGMENT // front_end_of(corpus).ticks_per_frame
    found: list[list[Hits]] = [[] for _ in takes]
    for shard in corpus.shards[Layer.SOUND]:
        windows = _segments(shard, longest, overlap=2 * max(map(len, queries)))
        frames = shard_frames(corpus, shard, kind)
        aligned = align(queries, frames, windows, SUBSYSTEMS[kind].metric, best=_BEST_PER_SEGMENT)
        for parts, distances, firsts, lasts in zip(found, *aligned, strict=True):
            real = np.isfinite(distances)
            parts.append(frame_hits(corpus, shard, firsts[real], lasts[real], -distances[real]))
    return [Hits.joined(parts).top(_OVERLAPPING * count).best(count) for parts in found]


def _segments(shard: Shard, longest: int, overlap: int) -> Ints:
    """Cut long spans evenly. The windows overlap, so that no match is cut in two."""
    counts = -(-shard.spans.lengths // longest)
    firsts, lengths, parts = (
        np.repeat(c, counts) for c in (shard.spans.firsts, shard.spans.lengths, counts)
    )
    part = concatenated_ranges(np.zeros_like(counts), counts)
    ends = np.minimum((part + 1) * lengths // parts + overlap, lengths)
    return np.stack([firsts + part * lengths // parts, firsts + ends], axis=1)
