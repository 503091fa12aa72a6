"""Spoken queries: find candidates, score each exactly by every subsystem, and fuse."""

from collections.abc import Iterable, Iterator

import numpy as np

from stddb.arrays import Floats, Ints
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import Frames
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw.warping import align
from stddb.phonetics.speller import CLOSES, OPENS, Variant
from stddb.recognizers.network import EMBEDDING
from stddb.recognizers.phone_states import Posteriors
from stddb.recognizers.spotting import spot
from stddb.scoring.calibration import CONSTANT, Features, weighted
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import N_BEST, cohort_adjusted, z_norm
from stddb.search.access.frames import Excerpts, front_end_of
from stddb.search.candidates.dtw_scan import scan
from stddb.search.candidates.lsh import look_up
from stddb.search.candidates.sieve import sifted
from stddb.search.queries import Options
from stddb.search.rescoring.cohort import Cohort, thinned
from stddb.search.rescoring.subsystems import (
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
_FARTHEST, _MOST_PHONE_COST = 1.5, 20.0
# In a large corpus the N best are all good, and no match stands out among them. So for the sake of
# its probabilities, "auto" takes its norms from the N best of this much.
_NORMING_FRAMES = 350_000
_SIZE_WEIGHT = 0.5  # of the rest; chosen on the corpora of benchmarks/scale.py
_MOST_FRAMES_SCANNED = 1_200_000  # up to here, "auto" can afford the exact scan
_MARGIN_SHARE = 0.25  # of the query's length, on each side of a candidate


class NoPhonesError(StddbError):
    """The caller knows the query's name, and adds it."""


def search_takes(whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options) -> Hits:
    """Hits in ``corpus``, the chosen part of ``whole``, scored by logits."""
    hits, features = gather(whole, corpus, takes, options)
    weights = whole.settings.calibration.get("spoken") if options.features is None else None
    if hits.size == 0:
        return hits
    dilution = _SIZE_WEIGHT * np.log(_norming_share(corpus, options))
    return hits.scored(weighted(features, weights or _PLAIN_WEIGHTS) + dilution)


def gather(
    whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options
) -> tuple[Hits, Features]:
    """Hits with the fused standard score; and the features that calibrate it."""
    kinds = chosen_kinds(whole, options.features)
    uses_phones = options.method == "auto" and not options.features
    decoded = decoded_variants(whole, takes) if uses_phones else []
    if not corpus.shards[Layer.SOUND]:
        return Hits.joined([]), {}
    places, norming = (
        _merged(_candidates(whole, corpus, takes, kinds, decoded, options)),
        slice(None),
    )
    if (share := _norming_share(corpus, options)) < 1:
        others = _merged(scan(thinned(corpus, share), takes, kinds[0], N_BEST))
        places, norming = Hits.joined([others, places]), slice(others.size)
    if places.size == 0:
        return places, {}
    longest_ms = max(len(take[kinds[0]]) for take in takes) * front_end_of(whole).frame_ms
    excerpts = Excerpts(corpus, places, round(_MARGIN_SHARE * longest_ms))
    cohort = Cohort(whole)
    scored, distances = zip(
        *(_rescore(excerpts, takes, kind, cohort, places, norming) for kind in kinds), strict=True
    )
    evidence = [
        (SUBSYSTEMS[kind].trust, own.scores) for kind, own in zip(kinds, scored, strict=True)
    ]
    posteriors = excerpts.posteriors()
    # Standard scores say little in a small corpus, where these must stand in for them.
    absolute = {"distance": distances[0].clip(max=_FARTHEST)}
    if decoded:
        costs = [spot(posteriors, *variant[:2], excerpts.windows).costs for variant in decoded]
        evidence.append(
            (DECODED_PHONES, np.mean([z_norm(-cost, norming) for cost in costs], axis=0))
        )
        evidence.append((WORD_EDGES, _wholeness(posteriors, *excerpts.rows_of(scored[0]))))
        each = np.mean([c / len(own.phones) for c, own in zip(costs, decoded, strict=True)], axis=0)
        absolute["phone_cost"] = np.sqrt(each.clip(0, _MOST_PHONE_COST))
    trusts, scores = zip(*evidence, strict=True)
    known = familiarity(whole, posteriors)
    weights = [trust.at(known) for trust in trusts]
    hits = scored[0].scored(z_norm(np.average(scores, axis=0, weights=weights), norming))
    hits = hits.take(best := hits.best_numbers())
    nearest = np.sort(distances[0][norming])[:N_BEST].clip(max=_FARTHEST)
    features = {
        "standard_score": hits.scores,
        "lead": hits.scores * nearest.std(),
        "background": np.full(hits.size, nearest.mean()),
        "length": np.full(hits.size, np.log(min(longest_ms, _LONGEST_MS) / 1000)),
        "smallness": np.full(hits.size, np.log(max(1, _NORMING_FRAMES / corpus.rows(Layer.SOUND)))),
    }
    return hits, features | {name: values[best] for name, values in absolute.items()}


def decoded_variants(corpus: Corpus, takes: list[Frames]) -> list[Variant]:
    """The phones that the network hears in each take, if there is a network and it hears any."""
    front_end = front_end_of(corpus)
    decoded = [front_end.phones(take).phones for take in takes if front_end.has_phones]
    return [Variant(phones, np.zeros(0, np.uint8)) for phones in decoded if len(phones)]


def required_variants(corpus: Corpus, takes: list[Frames]) -> list[Variant]:
    if not (variants := decoded_variants(corpus, takes)):
        raise NoPhonesError("no phone model heard phones in it; use method 'dtw'")
    return variants


def _norming_share(corpus: Corpus, options: Options) -> float:
    is_calibrated = options.method == "auto" and options.features is None
    return min(1.0, _NORMING_FRAMES / corpus.rows(Layer.SOUND)) if is_calibrated else 1.0


def _merged(lists: Iterable[Hits]) -> Hits:
    return Hits.joined(hits.scored(z_norm(hits.scores)) for hits in lists).best()


def _wholeness(posteriors: Posteriors, firsts: Ints, lasts: Ints) -> Floats:
    """The log posterior, give or take a frame, that each match begins and ends as a word does."""
    sides = ((OPENS, firsts, firsts + 1), (CLOSES, lasts, lasts - 1))
    edges = [
        np.maximum(*(posteriors.edge_posteriors(edge, rows) for rows in near))
        for edge, *near in sides
    ]
    return np.log(np.add(edges, 0.05)).sum(axis=0)


def _candidates(
    whole: Corpus,
    corpus: Corpus,
    takes: list[Frames],
    kinds: list[str],
    decoded: list[Variant],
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
    if decoded:
        yield sifted(corpus, decoded, count // 10)


def _rescore(
    excerpts: Excerpts, takes: list[Frames], kind: str, cohort: Cohort, places: Hits, norming: slice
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
            (1 - _COHORT_WEIGHT) * z_norm(raw, norming)
            + _COHORT_WEIGHT * z_norm(cohort_adjusted(raw, rivals), norming)
            for raw in scores
        ]
    )
    best = standard.argmax(axis=0), np.arange(places.size), 0
    hits = excerpts.hits(aligned.firsts[best], aligned.lasts[best], standard.mean(axis=0))
    return hits, -scores.mean(axis=0)
