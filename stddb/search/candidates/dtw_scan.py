"""Places that may hold a spoken query, by the exact scan."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from stddb.audio.vad import LONGEST_SEGMENT
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.excerpts import frame_hits, front_end_of, shard_frames
from stddb.layers.frame_codes import StoredFrames
from stddb.layers.front_end import Frames
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw.warping import align, lane_batches
from stddb.runtime.arrays import Ints, concatenated_ranges
from stddb.runtime.parallel import parallel_map
from stddb.scoring.hits import Hits
from stddb.search.rescoring.subsystems import metric_of

_BEST_PER_SEGMENT = 5
_FRAMES_PER_TASK = 1 << 15  # few enough to stay in the processor's cache
_OVERLAPPING = 2  # windows can find the same match


def scan(corpus: Corpus, takes: Sequence[Frames], kind: str, count: int) -> list[Hits]:
    """Return, for each take, its ``count`` best matches among the best five of every segment."""
    if not corpus.shards[Layer.SOUND]:
        return []
    queries = [take[kind] for take in takes]
    longest = LONGEST_SEGMENT // front_end_of(corpus).ticks_per_frame
    metric = metric_of(corpus, kind)
    overlap = 2 * max(map(len, queries))

    def scan_windows(shard: Shard, stored: StoredFrames, windows: Ints) -> list[Hits]:
        frames, copied = stored.taken(windows)
        aligned = align(queries, frames, copied, metric, best=_BEST_PER_SEGMENT)
        offsets = (windows - copied)[:, :1]
        found = []
        for distances, firsts, lasts in zip(*aligned, strict=True):
            real = np.isfinite(distances)
            rows = (firsts + offsets)[real], (lasts + offsets)[real]
            found.append(frame_hits(corpus, shard, *rows, -distances[real]))
        return found

    found: list[list[Hits]] = []
    for shard in corpus.shards[Layer.SOUND]:
        scan_own = partial(scan_windows, shard, shard_frames(corpus, shard, kind))
        windows = _segments(shard, longest, overlap)
        batches = [windows[batch] for batch in lane_batches(windows, _FRAMES_PER_TASK)]
        found += parallel_map(scan_own, batches)
    return [
        Hits.joined(by_take[n] for by_take in found).top(_OVERLAPPING * count).best(count)
        for n in range(len(takes))
    ]


def _segments(shard: Shard, longest: int, overlap: int) -> Ints:
    """Cut long spans evenly. The windows overlap, so that no match is cut in two."""
    counts = -(-shard.spans.lengths // longest)
    firsts, lengths, parts = (
        np.repeat(c, counts) for c in (shard.spans.firsts, shard.spans.lengths, counts)
    )
    part = concatenated_ranges(np.zeros_like(counts), counts)
    ends = np.minimum((part + 1) * lengths // parts + overlap, lengths)
    return np.stack([firsts + part * lengths // parts, firsts + ends], axis=1)
