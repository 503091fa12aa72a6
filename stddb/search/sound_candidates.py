"""Places that may hold a spoken query: by the exact scan, or from the signature index."""

from dataclasses import replace

import numpy as np

from stddb.arrays import Ints, concatenated_ranges
from stddb.audio.activity import LONGEST_SEGMENT
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.front_end import MFCC, Frames
from stddb.layers.indexes import ORDERS, SIGNATURES, Hashing
from stddb.layers.pieces import Layer
from stddb.methods.dtw.warping import align
from stddb.methods.rails import search as rails
from stddb.methods.rails.signatures import SignatureIndex
from stddb.parallel import parallel_map
from stddb.recognizers.network import EMBEDDING
from stddb.scoring.hits import Hits
from stddb.search.queries import Options
from stddb.search.sound import frame_hits, front_end_of, shard_frames
from stddb.search.subsystems import SUBSYSTEMS

_BEST_PER_SEGMENT = 5
_LINES_PER_CANDIDATE = 2
_BEAMS = {EMBEDDING: 300, MFCC: 3000}  # another voice lies farther off in MFCCs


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
    return [Hits.joined(parts).best(count) for parts in found]


def look_up(corpus: Corpus, take: Frames, options: Options, count: int) -> Hits:
    """The ``count`` best matches that RAILS finds, scored by their signatures alone."""
    query = hashing_of(corpus).signatures(take)
    settings = rails.RailsSettings(
        front_end_of(corpus).frame_ms / 1000,
        beam_of(corpus, options),
        options.min_similarity,
        options.min_density,
        _LINES_PER_CANDIDATE * count,
    )

    def search_shard(shard: Shard) -> Hits:
        index = signature_index(corpus, shard, options)
        # Most neighbours lie outside a narrow choice of recordings, so the beam widens to match.
        beam = settings.beam * len(index.signatures) // int(shard.spans.lengths.sum())
        found = rails.search(index, query, shard.spans.bounds, replace(settings, beam=beam))
        return frame_hits(corpus, shard, *found)

    return Hits.joined(parallel_map(search_shard, corpus.shards[Layer.SOUND])).best(count)


def beam_of(corpus: Corpus, options: Options) -> int:
    return options.beam or _BEAMS[hashing_of(corpus).kind]


def hashing_of(corpus: Corpus) -> Hashing:
    if corpus.settings.hashing is None:
        raise StddbError("this database has no signatures: index some audio with 'stddb add'")
    return corpus.settings.hashing


def signature_index(corpus: Corpus, shard: Shard, options: Options) -> SignatureIndex:
    stored, used = hashing_of(corpus).permutations, options.permutations
    if used is not None and used > len(stored):
        raise StddbError(
            f"this database has {len(stored)} permutations; for more, run "
            f"'stddb reindex --permutations {used}'"
        )
    return SignatureIndex(shard.array(SIGNATURES), stored[:used], shard.array(ORDERS)[:used])


def _segments(shard: Shard, longest: int, overlap: int) -> Ints:
    """Cut long spans evenly. The windows overlap, so that no match is cut in two."""
    counts = -(-shard.spans.lengths // longest)
    firsts, lengths, parts = (np.repeat(c, counts) for c in (*shard.spans[:2], counts))
    part = concatenated_ranges(np.zeros_like(counts), counts)
    ends = np.minimum((part + 1) * lengths // parts + overlap, lengths)
    return np.stack([firsts + part * lengths // parts, firsts + ends], axis=1)
