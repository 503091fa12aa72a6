"""Places that may hold a spoken query: a scan of the signatures, and the exact DTW of its best."""

import numpy as np

from stddb.layers.corpus import Corpus, Shard
from stddb.layers.excerpts import Excerpts, frame_hits, front_end_of
from stddb.layers.front_end import MFCC, Frames
from stddb.layers.indexes import SIGNATURES, Hashing
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw.warping import align
from stddb.methods.rails.hamming_scan import BlockBests, block_bests
from stddb.runtime.arrays import Ints, largest
from stddb.runtime.parallel import core_count, even_slices, parallel_map
from stddb.scoring.hits import Hits
from stddb.search.rescoring.subsystems import metric_of

_ALIGNED_PER_HIT, _ALIGNED_PER_MFCC_HIT = 3, 10  # signatures of MFCCs rank poorly
_MOST_TIED = 2
_MOST_READ_WHOLE = 2_000_000  # frames, or 17 hours; beyond it, every other one is read
_MARGIN_SHARE = 0.4  # of the query's length, on each side of where its diagonal would lie


def shortlist(corpus: Corpus, hashing: Hashing, take: Frames, count: int) -> Hits:
    """Nearly the ``count`` best that the exact scan of the hashed frames would give."""
    wanted = count * (_ALIGNED_PER_MFCC_HIT if hashing.kind == MFCC else _ALIGNED_PER_HIT)
    ends = _best_ends(corpus, hashing.signatures(take), wanted)
    query = take[hashing.kind]
    length_ms = len(query) * (frame_ms := front_end_of(corpus).frame_ms)
    margin_ms = round(_MARGIN_SHARE * length_ms) + frame_ms
    excerpts = Excerpts(corpus, ends, margin_ms, before_ms=length_ms + margin_ms)
    metric = metric_of(corpus, hashing.kind)
    aligned = align([query], excerpts.frames(hashing.kind), excerpts.windows, metric)
    only = np.s_[0, :, 0]  # one query, and one match in each excerpt
    hits = excerpts.hits(aligned.firsts[only], aligned.lasts[only], -aligned.distances[only])
    return hits.best(count)


def _best_ends(corpus: Corpus, query: Ints, count: int) -> Hits:
    """Return the last frame of each match."""

    def scan(task: tuple[Shard, Ints]) -> BlockBests:
        found = block_bests(task[0].array(SIGNATURES), query, task[1], stride)
        best = largest(-found.bits, count)
        return BlockBests(found.lasts[best], found.bits[best])

    shards = corpus.shards[Layer.SOUND]
    stride = 1 + (corpus.rows(Layer.SOUND) > _MOST_READ_WHOLE)
    tasks = [
        (shard, shard.spans.bounds[share])
        for shard in shards
        for share in even_slices(len(shard.spans.firsts), -(-core_count() // len(shards)))
    ]
    found = parallel_map(scan, tasks)
    scores = -np.concatenate([blocks.bits for blocks in found])
    most = -scores[largest(scores, count)].min()
    ends = Hits.joined(
        frame_hits(corpus, shard, blocks.lasts[kept], blocks.lasts[kept], -1.0 * blocks.bits[kept])
        for (shard, _), blocks in zip(tasks, found, strict=True)
        if len(kept := np.flatnonzero(blocks.bits <= most))
    )
    return ends.take(ends.ranking()[: _MOST_TIED * count])
