"""Places that may hold a spoken query, from the signature index."""

import numpy as np

from stddb.acoustic.network import EMBEDDING
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.excerpts import frame_hits, front_end_of
from stddb.layers.front_end import MFCC, Frames
from stddb.layers.indexes import ORDERS, SIGNATURES, Hashing
from stddb.layers.shard_rows import Layer
from stddb.methods.rails import beam
from stddb.methods.rails import search as rails
from stddb.methods.rails.signatures import SignatureIndex
from stddb.runtime.arrays import Ints, concatenated_ranges, largest
from stddb.runtime.parallel import parallel_map
from stddb.scoring.hits import Hits
from stddb.search.options import SearchOptions
from stddb.search.scope import Scope

_LINES_PER_CANDIDATE = 3
_MOST_TIED = 4
_SAMPLE_FRAMES = 1 << 17
_BEAMS = {EMBEDDING: 300, MFCC: 3000}  # another voice lies farther off in MFCCs
_USUAL_FRAMES = 300_000
# A long query has more frames to vote with, so its beam may be narrower.
_USUAL_CELLS, _MOST_CELLS = 500_000, 20_000_000  # for each permutation; for all, if a beam is given
_FEW_FRAMES_PER_BEAM = 64
_NARROW = 8  # a choice of recordings is narrow below this part of the corpus


class Probe:
    """One take's neighbours in the searched shards."""

    def __init__(self, scope: Scope, take: Frames, options: SearchOptions) -> None:
        file = scope.file
        corpus = scope.searched
        hashing = hashing_of(scope.file, options)
        self.query = hashing.signatures(take)
        self._permutations = hashing.permutations[: options["permutations"]]
        frame_s = front_end_of(file).frame_ms / 1000
        self.settings = rails.RailsSettings(
            frame_s, options["min_similarity"], options["min_density"]
        )
        chosen = max(1, corpus.rows(Layer.SOUND))
        total = file.rows(Layer.SOUND)
        usual = min(round(_BEAMS[hashing.kind] * _growth(corpus)), _USUAL_CELLS // self.query.size)
        width = min(
            options["beam"] or usual, _MOST_CELLS // (len(self._permutations) * self.query.size)
        )
        self._beams = None
        if chosen > min(total // _NARROW, _FEW_FRAMES_PER_BEAM * width):
            # Most neighbours lie outside a choice of recordings, so the beam widens to match.
            sampled = _sample(file, hashing)
            wider = width * total // chosen
            self._beams = beam.beams_around(self.query, self._permutations, *sampled, wider)

    def cells(self, shard: Shard) -> Ints:
        signatures = shard.array(SIGNATURES)
        most_bits = self.settings.most_bits
        if self._beams is None:
            return beam.all_neighbours(signatures, self.query, shard.spans.runs, most_bits)
        # While a rebuild is unfinished, a shard may have fewer lists than the settings say.
        index = SignatureIndex(
            signatures, self._permutations, shard.array(ORDERS)[: len(self._permutations)]
        )
        is_whole = shard.spans.lengths.sum() == len(signatures)
        is_wanted = np.zeros(0, bool) if is_whole else shard.spans.mask(len(signatures))
        return beam.neighbours(index, self.query, self._beams, most_bits, is_wanted)


def look_up(scope: Scope, take: Frames, options: SearchOptions, count: int) -> Hits:
    """Return at least the ``count`` best matches that RAILS finds, scored by their signatures
    alone.
    """
    probe = Probe(scope, take, options)
    corpus = scope.searched
    shards = corpus.shards[Layer.SOUND]
    lines = round(_LINES_PER_CANDIDATE * count * _growth(corpus))
    count = round(count * np.sqrt(_growth(corpus)))

    def find_peaks(shard: Shard) -> rails.Peaks:
        peaks = rails.find_peaks(
            shard.array(SIGNATURES), probe.query, probe.cells(shard), probe.settings
        )
        best = largest(peaks.heights, lines)[: _MOST_TIED * lines]
        best = best[shard.spans.holding(peaks.anchors[best, 1]) >= 0]
        return rails.Peaks(peaks.anchors[best], peaks.heights[best])

    def grow(shard: Shard, anchors: Ints) -> Hits:
        bounds = shard.spans.bounds[shard.spans.holding(anchors[:, 1])]
        return frame_hits(
            corpus, shard, *rails.matches(shard.array(SIGNATURES), probe.query, anchors, bounds)
        )

    found = parallel_map(find_peaks, shards)
    heights = np.concatenate([peaks.heights for peaks in found])
    lowest = heights[largest(heights, lines)].min(initial=np.inf)
    chosen = [peaks.anchors[peaks.heights >= lowest] for peaks in found]
    grown = parallel_map(lambda pair: grow(*pair), zip(shards, chosen, strict=True))
    return Hits.joined(grown).top(_MOST_TIED * count).best(count)


def _growth(corpus: Corpus) -> float:
    """Return how much wider to look in a large corpus, to keep the same share of the
    best matches.
    """
    return float(np.sqrt(max(1, corpus.rows(Layer.SOUND) / _USUAL_FRAMES)))


def hashing_of(corpus: Corpus, options: SearchOptions) -> Hashing:
    if (hashing := corpus.settings.hashing) is None:
        raise StddbError("this database has no signatures: index some audio with 'stddb add'")
    if (options["permutations"] or 0) > len(hashing.permutations):
        raise StddbError(
            f"this database has {len(hashing.permutations)} permutations; for more, run "
            f"'stddb reindex --permutations {options['permutations']}'"
        )
    return hashing


def _sample(file: Corpus, hashing: Hashing) -> tuple[Ints, int]:
    """Return the sorted keys of evenly spaced frames, which no change of shards alters; and their
    step.
    """
    step = -(-file.rows(Layer.SOUND) // _SAMPLE_FRAMES)
    if SIGNATURES not in file.derived:
        _, owners, (firsts, lengths, *_) = file.timeline
        skipped = -(np.cumsum(lengths) - lengths) % step
        counts = (lengths - skipped + step - 1) // step
        rows = np.repeat(firsts + skipped, counts) + step * concatenated_ranges(0 * counts, counts)
        owners = np.repeat(owners, counts)
        parts = [
            s.array(SIGNATURES)[rows[owners == n]] for n, s in enumerate(file.shards[Layer.SOUND])
        ]
        file.derived[SIGNATURES] = beam.sorted_keys(np.concatenate(parts), hashing.permutations)
    return file.derived[SIGNATURES], step
