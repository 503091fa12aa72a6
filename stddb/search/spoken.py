"""Spoken queries: find candidates, score each exactly by every subsystem, and fuse."""

from collections.abc import Iterable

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
from stddb.search.candidates.lsh import hashing_of, look_up
from stddb.search.candidates.shortlist import shortlist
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
# Beyond an hour "auto" saves time: it shortlists by signatures, leaves out the subsystems that it
# hardly trusts in this speech, and adjusts only the first by the cohort.
_MOST_FRAMES_SCANNED = 120_000
_LEAST_TRUST = 0.1
_BESIDE_THE_NORMS = 300  # candidates, where others give the norms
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
    is_quick = _is_quick(corpus, options)
    places, norming = _places(whole, corpus, takes, kinds, decoded, options)
    if places.size == 0:
        return places, {}
    longest_ms = max(len(take[kinds[0]]) for take in takes) * front_end_of(whole).frame_ms
    excerpts = Excerpts(corpus, places, round(_MARGIN_SHARE * longest_ms))
    posteriors, cohort = excerpts.posteriors(), Cohort(whole)
    known = familiarity(whole, posteriors)
    if is_quick:
        kinds = [k for k in kinds if k == kinds[0] or SUBSYSTEMS[k].trust.at(known) > _LEAST_TRUST]
    scored, distances = zip(
        *(
            _rescore(excerpts, takes, kind, None if is_quick and n else cohort, places, norming)
            for n, kind in enumerate(kinds)
        ),
        strict=True,
    )
    evidence = [
        (SUBSYSTEMS[kind].trust, own.scores) for kind, own in zip(kinds, scored, strict=True)
    ]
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


def _is_quick(corpus: Corpus, options: Options) -> bool:
    is_usual = options.method == "auto" and options.features is None
    return is_usual and corpus.rows(Layer.SOUND) > _MOST_FRAMES_SCANNED


def _places(
    whole: Corpus,
    corpus: Corpus,
    takes: list[Frames],
    kinds: list[str],
    decoded: list[Variant],
    options: Options,
) -> tuple[Hits, slice]:
    """The candidates, and those of them that scores are normed by."""
    count, share = max(N_BEST, options.top_k), _norming_share(corpus, options)
    is_plain_auto = options.method == "auto" and corpus.rows(Layer.SOUND) <= _MOST_FRAMES_SCANNED
    if _is_quick(corpus, options):
        own = count if share == 1 else max(_BESIDE_THE_NORMS, options.top_k)
        found = [shortlist(corpus, hashing_of(whole, options), take, own) for take in takes]
    elif options.method == "dtw" or is_plain_auto:
        scanned = kinds[:1] if is_plain_auto else kinds
        found = [hits for kind in scanned for hits in scan(corpus, takes, kind, count)]
    else:
        wider = count if EMBEDDING in takes[0] else _WIDER_FOR_MFCC * count
        found = [look_up(whole, corpus, take, options, wider) for take in takes]
    places = _merged([*found, *([sifted(corpus, decoded, count // 10)] if decoded else [])])
    if share == 1:
        return places, slice(None)
    sample, hashing = thinned(corpus, share), hashing_of(whole, options)
    others = _merged(shortlist(sample, hashing, take, N_BEST) for take in takes)
    return Hits.joined([others, places]), slice(others.size)


def _rescore(
    excerpts: Excerpts,
    takes: list[Frames],
    kind: str,
    cohort: Cohort | None,
    places: Hits,
    norming: slice,
) -> tuple[Hits, Floats]:
    """One subsystem's standard scores and distances, averaged over the takes.

    The times are those of the best take.
    """
    queries = [take[kind] for take in takes] + (cohort.queries(kind) if cohort else [])
    aligned = align(queries, excerpts.frames(kind), excerpts.windows, SUBSYSTEMS[kind].metric)
    scores, rivals = np.split(-aligned.distances[:, :, 0], [len(takes)])
    standard = np.array([z_norm(raw, norming) for raw in scores])
    if cohort:
        rivals = cohort.fair(rivals, places)
        adjusted = np.array([z_norm(cohort_adjusted(raw, rivals), norming) for raw in scores])
        standard = (1 - _COHORT_WEIGHT) * standard + _COHORT_WEIGHT * adjusted
    best = standard.argmax(axis=0), np.arange(places.size), 0
    hits = excerpts.hits(aligned.firsts[best], aligned.lasts[best], standard.mean(axis=0))
    return hits, -scores.mean(axis=0)
