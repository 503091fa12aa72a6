"""Spoken queries: find candidates, score each exactly by every subsystem, and fuse."""

from collections.abc import Iterator

import numpy as np

from stddb.arrays import Floats, Ints
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import Frames
from stddb.layers.pieces import Layer
from stddb.methods.dtw.warping import align
from stddb.phonetics.speller import CLOSES, OPENS, Variant
from stddb.recognizers.network import EMBEDDING
from stddb.recognizers.phone_states import Posteriors
from stddb.recognizers.spotting import spot
from stddb.scoring.calibration import CONSTANT, Features, weighted
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import N_BEST, cohort_adjusted, z_norm
from stddb.search.lattice_candidates import sifted
from stddb.search.queries import Options
from stddb.search.scan_candidates import scan
from stddb.search.signature_candidates import look_up
from stddb.search.sound import Excerpts, front_end_of
from stddb.search.subsystems import (
    DECODED_PHONES,
    SUBSYSTEMS,
    WORD_EDGES,
    chosen_kinds,
    familiarity,
)

# Chosen on the dev sets.
_COHORT_WEIGHT = 0.1

_PLAIN_WEIGHTS = {"standard_score": 1.0, CONSTANT: -4.0}
_LONGEST_MS = 1000  # that the calibration has seen
_WIDER_FOR_MFCC = 3  # their signatures rank poorly
_FARTHEST = 1.5
_COHORT_SIZE = 8
_COHORT_MS = 450
_MOST_FRAMES_SCANNED = 1_200_000  # up to here, "auto" can afford the exact scan
_MARGIN_SHARE = 0.25  # of the query's length, on each side of a candidate


def search_takes(whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options) -> Hits:
    """Hits in ``corpus``, the chosen part of ``whole``, scored by logits."""
    hits, features = gather(whole, corpus, takes, options)
    weights = whole.settings.calibration.get("spoken") if options.features is None else None
    return hits.scored(weighted(features, weights or _PLAIN_WEIGHTS)) if hits.size else hits


def gather(
    whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options
) -> tuple[Hits, Features]:
    """Hits with the fused standard score; and the features that calibrate it."""
    kinds = chosen_kinds(whole, options.features)
    uses_phones = options.method == "auto" and not options.features
    heard = heard_variants(whole, takes) if uses_phones else []
    if not corpus.shards[Layer.SOUND]:
        return Hits.joined([]), {}
    found = _candidates(whole, corpus, takes, kinds, heard, options)
    places = Hits.joined(hits.scored(z_norm(hits.scores)) for hits in found).best()
    if places.size == 0:
        return places, {}
    longest_ms = max(len(take[kinds[0]]) for take in takes) * front_end_of(whole).frame_ms
    excerpts = Excerpts(corpus, places, round(_MARGIN_SHARE * longest_ms))
    cohort = _Cohort(whole)
    scored, distances = zip(
        *(_rescore(excerpts, takes, kind, cohort, places) for kind in kinds), strict=True
    )
    evidence = [
        (SUBSYSTEMS[kind].trust, own.scores) for kind, own in zip(kinds, scored, strict=True)
    ]
    posteriors = excerpts.posteriors()
    if heard:
        costs = [spot(posteriors, *variant[:2], excerpts.windows).costs for variant in heard]
        evidence.append((DECODED_PHONES, np.mean([z_norm(-cost) for cost in costs], axis=0)))
        evidence.append((WORD_EDGES, _wholeness(posteriors, *excerpts.rows_of(scored[0]))))
    trusts, scores = zip(*evidence, strict=True)
    known = familiarity(posteriors)
    weights = [trust.at(known) for trust in trusts]
    hits = scored[0].scored(z_norm(np.average(scores, axis=0, weights=weights))).best()
    nearest = np.sort(distances[0])[:N_BEST].clip(max=_FARTHEST)
    features = {
        "standard_score": hits.scores,
        "lead": hits.scores * nearest.std(),
        "background": np.full(hits.size, nearest.mean()),
        "length": np.full(hits.size, np.log(min(longest_ms, _LONGEST_MS) / 1000)),
    }
    return hits, features


def heard_variants(corpus: Corpus, takes: list[Frames]) -> list[Variant]:
    """The phones that the network hears in each take, if there is a network and it hears any."""
    front_end = front_end_of(corpus)
    heard = [front_end.phones(take).phones for take in takes if front_end.hears_phones]
    return [Variant(phones, np.zeros(0, np.uint8)) for phones in heard if len(phones)]


def _wholeness(posteriors: Posteriors, firsts: Ints, lasts: Ints) -> Floats:
    """The log belief, give or take a frame, that each match begins and ends as a word does."""
    sides = ((OPENS, firsts, firsts + 1), (CLOSES, lasts, lasts - 1))
    beliefs = [
        np.maximum(*(posteriors.edge_beliefs(edge, rows) for rows in near)) for edge, *near in sides
    ]
    return np.log(np.add(beliefs, 0.05)).sum(axis=0)


def _candidates(
    whole: Corpus,
    corpus: Corpus,
    takes: list[Frames],
    kinds: list[str],
    heard: list[Variant],
    options: Options,
) -> Iterator[Hits]:
    count = max(N_BEST, options.top_k)
    is_small = corpus.rows(Layer.SOUND) <= _MOST_FRAMES_SCANNED
    if options.method == "rails" or (options.method == "auto" and not is_small):
        wider = count if EMBEDDING in takes[0] else _WIDER_FOR_MFCC * count
        yield from (look_up(whole, corpus, take, options, wider) for take in takes)
    else:
        for kind in kinds if options.method == "dtw" else kinds[:1]:
            yield from scan(corpus, takes, kind, count)
    if heard:
        yield sifted(corpus, heard, count // 10)


class _Cohort:
    """Stands in for equation 9's other queries: snippets evenly spaced over the corpus."""

    def __init__(self, corpus: Corpus) -> None:
        spans, frame_ms = corpus.timeline.spans, front_end_of(corpus).frame_ms
        ends = np.cumsum(spans.lengths)
        frames = (2 * np.arange(_COHORT_SIZE) + 1) * ends[-1] // (2 * _COHORT_SIZE)
        span = np.searchsorted(ends, frames, "right")
        middles = spans.starts_ms[span] + (frames - (ends - spans.lengths)[span]) * frame_ms
        self._places = Hits(spans.tracks[span], middles, middles + 1, np.zeros(len(span)))
        self._excerpts = Excerpts(corpus, self._places, _COHORT_MS // 2)

    def queries(self, kind: str) -> list[Ints]:
        return np.split(self._excerpts.frames(kind), self._excerpts.windows[1:, 0])

    def fair(self, scores: Floats, places: Hits) -> Floats:
        """Without the scores of snippets where they were themselves cut from."""
        tracks, middles = self._places.tracks[:, None], self._places.starts_ms[:, None]
        is_near = (places.starts_ms - _COHORT_MS < middles) & (
            middles < places.ends_ms + _COHORT_MS
        )
        return np.where((tracks == places.tracks) & is_near, -np.inf, scores)


def _rescore(
    excerpts: Excerpts, takes: list[Frames], kind: str, cohort: _Cohort, places: Hits
) -> tuple[Hits, Floats]:
    """One subsystem's standard scores and distances, averaged over the takes.

    The times are those of the best take.
    """
    queries = [take[kind] for take in takes] + cohort.queries(kind)
    aligned = align(queries, excerpts.frames(kind), excerpts.windows, SUBSYSTEMS[kind].metric)
    scores, rivals = np.split(-aligned.distances[:, :, 0], [len(takes)])
    rivals = cohort.fair(rivals, places)
    standard = np.array(
        [
            (1 - _COHORT_WEIGHT) * z_norm(raw)
            + _COHORT_WEIGHT * z_norm(cohort_adjusted(raw, rivals))
            for raw in scores
        ]
    )
    best = standard.argmax(axis=0), np.arange(places.size), 0
    hits = excerpts.hits(aligned.firsts[best], aligned.lasts[best], standard.mean(axis=0))
    return hits, -scores.mean(axis=0)
