"""The stages of a spoken query. The last of each plan leaves log odds as the scores."""

from collections.abc import Iterable

import numpy as np

from stddb.acoustic.network import EMBEDDING
from stddb.errors import StddbError
from stddb.layers.excerpts import front_end_of
from stddb.layers.shard_rows import Layer
from stddb.phonetics.speller import Variant
from stddb.scoring.background import Background
from stddb.scoring.calibration import CONSTANT, Features, weighted
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import N_BEST, z_norm
from stddb.search.candidates import dtw_scan, lsh, phone_lattice
from stddb.search.candidates.shortlist import shortlist
from stddb.search.candidates.sieve import sifted
from stddb.search.candidates.suffix_array import search_layers
from stddb.search.candidates.table import Candidates
from stddb.search.rescoring import spoken_fusion
from stddb.search.rescoring.cohort import thinned
from stddb.search.rescoring.spoken_fusion import PHONES, Example, raw_scores
from stddb.search.rescoring.subsystems import chosen_kinds
from stddb.search.stages.context import Search
from stddb.search.term import Term

_PLAIN_WEIGHTS = {"standard_score": 1.0, CONSTANT: -4.0}
_LONGEST_MS = 1000  # that the calibration has seen
_WIDER_FOR_MFCC = 3  # their signatures rank poorly
_FARTHEST = 1.5
_MOST_PHONE_COST = 20.0
# In a large corpus the N best are all good, and no match stands out among them. So for the sake of
# its probabilities, a fused search takes its norms from the N best of this much.
_NORMING_FRAMES = 350_000
_SIZE_WEIGHT = 0.2  # of the rest; no calibration has hours enough, so benchmarks/buried.py chose it
_MOST_FRAMES_SCANNED = 120_000  # about an hour; beyond it, signatures make a shortlist
_BESIDE_THE_NORMS, _FEWEST_CANDIDATES = 300, 30  # where a sample gives the norms


def suffix_array(search: Search, _: Candidates) -> Candidates:
    """Match the example's decoded phones with the best paths of phones and of words."""
    term = Term(_required_phones(search))
    corpus = search.scope.searched
    return Candidates(search_layers(corpus, term, search.options["max_cost"], search.count))


def lattice_alignment(search: Search, _: Candidates) -> Candidates:
    """Align the example's own lattice with the phone lattices."""
    phone_lattice.require_lattices(file := search.scope.file)
    seeds = _required_phones(search)
    query = phone_lattice.decoded_query(file, search.takes)
    return Candidates(phone_lattice.search_lattices(search, query, seeds))


def dtw_scans(search: Search, _: Candidates) -> Candidates:
    """Scan all the sound exactly, by each kind of frame."""
    corpus = search.scope.searched
    kinds = search.once(_example).kinds
    count = _count(search)
    return _standardised(h for k in kinds for h in dtw_scan.scan(corpus, search.takes, k, count))


def signature_lookup(search: Search, _: Candidates) -> Candidates:
    """Look each take up in the sorted tables of signatures."""
    count = _count(search) * (1 if EMBEDDING in search.takes[0] else _WIDER_FOR_MFCC)
    takes = search.takes if search.scope.searched.shards[Layer.SOUND] else ()
    return _standardised(lsh.look_up(search.scope, take, search.options, count) for take in takes)


def scan(search: Search, found: Candidates) -> Candidates:
    """Scan one kind of frame: exactly in a small corpus, and by its signatures in a large one."""
    corpus = search.scope.searched
    kind = search.once(_example).kinds[0]
    count = _count(search)
    if corpus.rows(Layer.SOUND) <= _MOST_FRAMES_SCANNED:
        return _standardised(dtw_scan.scan(corpus, search.takes, kind, count))
    if not search.is_fused:
        return signature_lookup(search, found)
    hashing = lsh.hashing_of(corpus, search.options)
    return _standardised(shortlist(corpus, hashing, take, count) for take in search.takes)


def sieve(search: Search, found: Candidates) -> Candidates:
    """Add the places in the phone lattices that may hold the example's decoded phones."""
    if not ((decoded := search.once(_example).decoded) and search.scope.searched.rows(Layer.SOUND)):
        return found
    more = sifted(search.scope.searched, decoded, max(N_BEST, _count(search)) // 10)
    return Candidates(Hits.joined([found.places, _standardised([more]).places]))


def dtw(search: Search, found: Candidates) -> Candidates:
    """Time each distinct place afresh. Writes ``familiarity``, and a column for each subsystem."""
    if not (places := found.places.best()).size:
        return Candidates()
    is_quick = search.is_fused and search.scope.searched.rows(Layer.SOUND) > _MOST_FRAMES_SCANNED
    return spoken_fusion.rescore(search.scope, search.once(_example), places, quick=is_quick)


def fusion(search: Search, found: Candidates) -> Candidates:
    """Score by the weighted mean of the subsystems' standard scores."""
    if not found.size:
        return found
    tuning = search.scope.file.settings.tuning
    return found.scored(spoken_fusion.fuse(found, _norms(search, found), tuning))


def calibration(search: Search, found: Candidates) -> Candidates:
    """Score by logistic regression, for a term that is said once in all the speech."""
    if not found.size:
        return found
    settings = search.scope.file.settings
    norms = _norms(search, found)
    weights = settings.calibration.get("spoken") if search.options["features"] is None else None
    found = found.with_columns(calibration_features(search, found))
    found = found.take(found.places.best_numbers())
    offset = _SIZE_WEIGHT * np.log(norms.sampled_frames / norms.frames)
    offset += settings.tuning.spoken_offset if search.is_calibrated else 0.0
    return found.scored(weighted(found.columns, weights or _PLAIN_WEIGHTS) + offset)


def calibration_features(search: Search, found: Candidates) -> Features:
    """Return the features of fused places. Each model's calibration stores their names."""
    example = search.once(_example)
    norms = _norms(search, found)
    scores = found.places.scores
    nearest = np.sort(-norms.scores[example.kinds[0]].mean(axis=0))[: norms.depth]
    nearest = nearest.clip(max=_FARTHEST)
    phone_costs = np.zeros(found.size)
    if example.decoded:
        lengths = [len(variant.phones) for variant in example.decoded]
        phone_costs = -(found.columns[PHONES] / lengths).mean(axis=1)
    features = {
        "standard_score": scores,
        "lead": scores * nearest.std(),
        "background": nearest.mean(),
        "length": np.log(min(example.longest_ms, _LONGEST_MS) / 1000),
        "smallness": np.log(max(1, _NORMING_FRAMES * norms.share / norms.frames)),
        # Standard scores say little in a small corpus, where these must stand in for them.
        "distance": (-found.columns[example.kinds[0]].mean(axis=1)).clip(max=_FARTHEST),
        "phone_cost": np.sqrt(phone_costs.clip(0, _MOST_PHONE_COST)),
    }
    return {name: np.broadcast_to(values, found.size) for name, values in features.items()}


def sample_background(search: Search) -> Background | None:
    """Return the best raw scores in this file's share of an even sample of all that is searched."""
    scope = search.scope
    example = search.once(_example)
    if not (frames := scope.searched.rows(Layer.SOUND)):
        return None
    share = _NORMING_FRAMES * scope.share / frames
    sample = thinned(scope.searched, share) if share < 1 else scope.searched
    hashing = lsh.hashing_of(scope.file, search.options)
    count = scope.effort(N_BEST, _FEWEST_CANDIDATES)
    found = _standardised(shortlist(sample, hashing, take, count) for take in example.takes)
    if not (places := found.places.best()).size:
        return None
    # The other files of an archive may need other subsystems than this one does.
    rescored = spoken_fusion.rescore(scope, example, places, quick=scope.share == 1)
    return Background(raw_scores(rescored), sample.rows(Layer.SOUND), frames, scope.share)


def _background(search: Search) -> Background | None:
    """Return the archive's norms or a large corpus's; None if the candidates are to give them."""
    background = search.scope.backgrounds.get(front_end_of(search.scope.file).identity)
    is_large = search.is_fused and search.scope.searched.rows(Layer.SOUND) > _NORMING_FRAMES
    return background or (sample_background(search) if is_large else None)


def _norms(search: Search, found: Candidates) -> Background:
    frames = search.scope.searched.rows(Layer.SOUND)
    return search.once(_background) or Background(raw_scores(found), frames, frames)


def _count(search: Search) -> int:
    beside_norms = search.scope.effort(_BESIDE_THE_NORMS, _FEWEST_CANDIDATES)
    return max(search.count, beside_norms if search.once(_background) else N_BEST)


def _example(search: Search) -> Example:
    kinds = chosen_kinds(file := search.scope.file, search.options["features"])
    longest_ms = max(len(take[kinds[0]]) for take in search.takes) * front_end_of(file).frame_ms
    return Example(search.takes, kinds, _phones(search) if search.is_fused else [], longest_ms)


def _phones(search: Search) -> list[Variant]:
    """Return the phones that the network hears in each take, if it hears any."""
    front_end = front_end_of(search.scope.file)
    decoded = [front_end.phones(take).phones for take in search.takes if front_end.has_phones]
    return [Variant(phones, np.zeros(0, np.uint8)) for phones in decoded if len(phones)]


def _required_phones(search: Search) -> list[Variant]:
    if not (variants := _phones(search)):
        raise StddbError(f"{search.name}: no phone model heard phones in it; use method 'dtw'")
    return variants


def _standardised(lists: Iterable[Hits]) -> Candidates:
    return Candidates(Hits.joined(hits.scored(z_norm(hits.scores)) for hits in lists))
