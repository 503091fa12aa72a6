"""The road of a spoken query: candidates, exact rescoring, norms from a background, and fusion."""

from collections.abc import Iterable

import numpy as np

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import Frames
from stddb.layers.shard_rows import Layer
from stddb.phonetics.speller import Variant
from stddb.recognizers.network import EMBEDDING
from stddb.scoring.background import Background
from stddb.scoring.calibration import CONSTANT, Features, weighted
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import N_BEST, z_norm
from stddb.search.access.frames import front_end_of
from stddb.search.candidates.dtw_scan import scan
from stddb.search.candidates.lsh import hashing_of, look_up
from stddb.search.candidates.shortlist import shortlist
from stddb.search.candidates.sieve import sifted
from stddb.search.queries import Options
from stddb.search.rescoring.cohort import thinned
from stddb.search.rescoring.spoken_fusion import PHONES, Example, Rescored, fuse, rescore
from stddb.search.rescoring.subsystems import chosen_kinds

DILUTION = "dilution"  # a feature whose weight no calibration can learn, as it needs many hours
_PLAIN_WEIGHTS = {"standard_score": 1.0, CONSTANT: -4.0}
_LONGEST_MS = 1000  # that the calibration has seen
_WIDER_FOR_MFCC = 3  # their signatures rank poorly
_FARTHEST, _MOST_PHONE_COST = 1.5, 20.0
# In a large corpus the N best are all good, and no match stands out among them. So for the sake of
# its probabilities, "auto" takes its norms from the N best of this much.
_NORMING_FRAMES = 350_000
_SIZE_WEIGHT = 0.2  # of the rest; chosen by benchmarks/buried.py
_MOST_FRAMES_SCANNED = 120_000  # about an hour; beyond it, "auto" shortlists by signatures
_BESIDE_THE_NORMS, _FEWEST_CANDIDATES = 300, 30  # where a sample gives the norms


class NoPhonesError(StddbError):
    """The caller knows the query's name, and adds it."""


def search_takes(whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options) -> Hits:
    """Hits in ``corpus``, the chosen part of ``whole``, scored by logits."""
    hits, features = gather(whole, corpus, takes, options)
    weights = whole.settings.calibration.get("spoken") if options.features is None else None
    if hits.size == 0:
        return hits
    return hits.scored(weighted(features, {**(weights or _PLAIN_WEIGHTS), DILUTION: _SIZE_WEIGHT}))


def gather(
    whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options
) -> tuple[Hits, Features]:
    """Hits with the fused standard score; and the features that calibrate it."""
    example, frames = example_of(whole, takes, options), corpus.rows(Layer.SOUND)
    is_quick = _is_usual(options) and frames > _MOST_FRAMES_SCANNED
    background = options.backgrounds.get(front_end_of(whole).identity)
    if background is None and _is_usual(options) and frames > _NORMING_FRAMES:
        background = sample_background(whole, corpus, example, options)
    count = N_BEST if background is None else options.effort(_BESIDE_THE_NORMS, _FEWEST_CANDIDATES)
    places = _places(whole, corpus, example, max(count, options.top_k), options, is_quick)
    if places.size == 0:
        return places, {}
    rescored = rescore(whole, corpus, example, places, quick=is_quick)
    background = background or Background(rescored.scores, frames, frames)
    hits = rescored.places.scored(fuse(rescored, background.scores, background.depth))
    features, best = _features(example, hits, rescored, background), hits.best_numbers()
    return hits.take(best), {name: values[best] for name, values in features.items()}


def sample_background(
    whole: Corpus, corpus: Corpus, example: Example, options: Options
) -> Background | None:
    """From this corpus's share of an even sample of all that is searched."""
    if not (frames := corpus.rows(Layer.SOUND)):
        return None
    share = _NORMING_FRAMES * options.share / frames
    sample, hashing = thinned(corpus, share) if share < 1 else corpus, hashing_of(whole, options)
    count = options.effort(N_BEST, _FEWEST_CANDIDATES)
    places = _merged(shortlist(sample, hashing, take, count) for take in example.takes)
    if places.size == 0:
        return None
    # The other files of an archive may trust other subsystems than this one does.
    rescored = rescore(whole, corpus, example, places, quick=options.share == 1)
    return Background(rescored.scores, sample.rows(Layer.SOUND), frames, options.share)


def decoded_variants(corpus: Corpus, takes: list[Frames]) -> list[Variant]:
    """The phones that the network hears in each take, if there is a network and it hears any."""
    front_end = front_end_of(corpus)
    decoded = [front_end.phones(take).phones for take in takes if front_end.has_phones]
    return [Variant(phones, np.zeros(0, np.uint8)) for phones in decoded if len(phones)]


def required_variants(corpus: Corpus, takes: list[Frames]) -> list[Variant]:
    if not (variants := decoded_variants(corpus, takes)):
        raise NoPhonesError("no phone model heard phones in it; use method 'dtw'")
    return variants


def _is_usual(options: Options) -> bool:
    return options.method == "auto" and options.features is None


def example_of(whole: Corpus, takes: list[Frames], options: Options) -> Example:
    kinds = chosen_kinds(whole, options.features)
    longest_ms = max(len(take[kinds[0]]) for take in takes) * front_end_of(whole).frame_ms
    decoded = decoded_variants(whole, takes) if _is_usual(options) else []
    return Example(takes, kinds, decoded, longest_ms)


def _places(
    whole: Corpus, corpus: Corpus, example: Example, count: int, options: Options, is_quick: bool
) -> Hits:
    takes, kinds, decoded, _ = example
    if not corpus.shards[Layer.SOUND]:
        return Hits.joined([])
    if is_quick:
        found = [shortlist(corpus, hashing_of(whole, options), take, count) for take in takes]
    elif options.method == "dtw":
        found = [hits for kind in kinds for hits in scan(corpus, takes, kind, count)]
    elif options.method == "auto" and corpus.rows(Layer.SOUND) <= _MOST_FRAMES_SCANNED:
        found = scan(corpus, takes, kinds[0], count)
    else:
        wider = count if EMBEDDING in takes[0] else _WIDER_FOR_MFCC * count
        found = [look_up(whole, corpus, take, options, wider) for take in takes]
    by_phones = [sifted(corpus, decoded, max(N_BEST, count) // 10)] if decoded else []
    return _merged([*found, *by_phones])


def _merged(lists: Iterable[Hits]) -> Hits:
    return Hits.joined(hits.scored(z_norm(hits.scores)) for hits in lists).best()


def _features(example: Example, hits: Hits, rescored: Rescored, background: Background) -> Features:
    """Their names are stored in each model's calibration, and so cannot change."""
    distances, nearest = (
        -own.scores[example.kinds[0]].mean(axis=0) for own in (rescored, background)
    )
    nearest = np.sort(nearest)[: background.depth].clip(max=_FARTHEST)
    features = {
        "standard_score": hits.scores,
        "lead": hits.scores * nearest.std(),
        "background": nearest.mean(),
        "length": np.log(min(example.longest_ms, _LONGEST_MS) / 1000),
        "smallness": np.log(max(1, _NORMING_FRAMES * background.share / background.frames)),
        DILUTION: np.log(background.sampled_frames / background.frames),
        # Standard scores say little in a small corpus, where these must stand in for them.
        "distance": distances.clip(max=_FARTHEST),
    }
    if example.decoded:
        lengths = np.array([[len(own.phones)] for own in example.decoded])
        each = -(rescored.scores[PHONES] / lengths).mean(axis=0)
        features["phone_cost"] = np.sqrt(each.clip(0, _MOST_PHONE_COST))
    return {name: np.broadcast_to(values, hits.size) for name, values in features.items()}
