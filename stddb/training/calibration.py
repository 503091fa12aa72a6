"""Learn from held-out speech how a model's evidence turns into probabilities."""

import json
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
import soundfile

from stddb.acoustic.model_files import CALIBRATION, SCORER, TUNING
from stddb.audio.clock import SAMPLE_RATE, to_seconds
from stddb.errors import StddbError
from stddb.layers.model import Model
from stddb.layers.shard_rows import Layer
from stddb.runtime.arrays import Bools, Floats, Ints
from stddb.runtime.parallel import parallel_map
from stddb.runtime.progress import log
from stddb.scoring.calibration import Features, Weights, dilution, fit, weighted
from stddb.search.access.examples import take_frames
from stddb.search.candidates.table import Candidates
from stddb.search.explain import Trace
from stddb.search.options import parse_options
from stddb.search.ranked import WEIGHED
from stddb.search.scope import Scope
from stddb.search.stages import spoken, transcripts, typed
from stddb.search.stages.context import Search
from stddb.search.term import Term
from stddb.training.held_out_index import HeldOutIndex, held_out_index
from stddb.training.scorer_fit import fit_scorer
from stddb.training.utterance import Utterance

TYPED_TERMS = 2400
_ALL = slice(None)
_PLENTIFUL_S = 1200
_SPOKEN_TERMS = 400
_FEWEST_RIGHT = 20
_PRIOR_COUNT = 20.0
_EXAMPLE_MARGIN_S = 0.03
_SHORTEST_EXAMPLE_S = 0.3


class LabelledHits(NamedTuple):
    """One query's hits."""

    features: Features
    right: Bools
    offset: float  # what the term's count and the corpus's size add to each logit


class TypedSearch(NamedTuple):
    within: HeldOutIndex
    search: Search
    found: Candidates  # as the Viterbi search leaves them

    def labelled(self, features: Features, rows: Ints | slice = _ALL) -> LabelledHits:
        true = self.within.occurrences(self.search.name)
        offset = np.log(len(true)) + dilution(self.within.corpus.seconds())
        return LabelledHits(features, self.within.marked(self.found.places, true)[rows], offset)

    def acoustic(self) -> LabelledHits:
        return self.labelled(typed.acoustic_features(self.search, self.found))

    def rescored(self, weights: Weights) -> LabelledHits:
        """Return the hits that the scorer sees, which are the right ones and the hard negatives."""
        first = typed.acoustic_features(self.search, self.found)
        rows, more = typed.rival_features(self.search, self.found.scored(weighted(first, weights)))
        return self.labelled({**{name: v[rows] for name, v in first.items()}, **more}, rows)


def write_calibration(model: Path, held_out: list[Utterance], origin: Model | None) -> None:
    """Fit and write a model's calibration.

    A model that started from another has little held-out speech, and leans on that one.
    """
    log.info("calibrating on the held-out speech")
    prior = origin.calibration if origin else {}
    tuning = (origin or Model.from_folder(model)).tuning  # which the weights will assume
    (model / TUNING).write_text(tuning.serialised(), encoding="utf-8")
    with ExitStack() as stack:
        # Speech that is plentiful is heard again as an archive would hold it.
        is_plentiful = to_seconds(sum(u.ticks for u in held_out)) > _PLENTIFUL_S
        indexes = [
            stack.enter_context(held_out_index(model, held_out, is_degraded=is_degraded))
            for is_degraded in ((False, True) if is_plentiful else (False,))
        ]
        indexes = [index for index in indexes if index.corpus.shards[Layer.PHONES]]
        typed_hits = [search for index in indexes for search in typed_searches(index)]
        spoken_hits = [hits for index in indexes for hits in _spoken_searches(index)]
        learnt = {
            "typed": fitted(parallel_map(TypedSearch.acoustic, typed_hits), prior.get("typed", {})),
            "spoken": fitted(spoken_hits, prior.get("spoken", {})),
        }
        calibration = prior | {
            kind: weights if is_plentiful else _halfway(weights, prior.get(kind, {}))
            for kind, weights in learnt.items()
            if weights
        }
        if indexes and indexes[0].corpus.settings.speller.reads_english and "typed" in calibration:
            _write_scorer(model, typed_hits if is_plentiful else [], calibration["typed"], origin)
    for kind in sorted(learnt.keys() - calibration.keys()):
        log.warning(
            "too few held-out words to calibrate %s queries: their scores will only rank", kind
        )
    (model / CALIBRATION).write_text(json.dumps(calibration, indent=1) + "\n", encoding="utf-8")


def _halfway(weights: dict[str, float], prior: Weights) -> dict[str, float]:
    """Lean weights towards their prior.

    A few minutes hold too few look-alikes, so weights that are fitted on them trust too much.
    """
    return {
        name: round((weight + prior.get(name, weight)) / 2, 4) for name, weight in weights.items()
    }


def _write_scorer(
    model: Path, searches: list[TypedSearch], weights: Weights, origin: Model | None
) -> None:
    if searches:
        rescored = parallel_map(lambda search: search.rescored(weights), searches)
        (model / SCORER).write_bytes(fit_scorer(*stacked(rescored)).serialised())
    elif origin and origin.scorer:
        (model / SCORER).write_bytes(origin.scorer.serialised())


def stacked(queries: Sequence[LabelledHits]) -> tuple[Features, Bools, Floats]:
    """Join the queries' hits. A feature that a query lacks is zero, as it is in a search."""
    queries = [query for query in queries if len(query.right)]
    features = {
        name: np.concatenate([q.features.get(name, np.zeros(len(q.right))) for q in queries])
        for name in dict.fromkeys(name for query in queries for name in query.features)
    }
    offsets = np.concatenate([np.full(len(query.right), query.offset) for query in queries])
    return features, np.concatenate([query.right for query in queries]), offsets


def fitted(queries: Sequence[LabelledHits], prior: Weights) -> dict[str, float] | None:
    """Return fitted weights; None, if too few hits are right to learn from."""
    if sum(query.right.sum() for query in queries) < _FEWEST_RIGHT:
        return None
    return fit(*stacked(queries), prior, _PRIOR_COUNT if prior else 0.1)


def typed_searches(index: HeldOutIndex, terms: Sequence[str] = ()) -> list[TypedSearch]:
    def search(text: str) -> TypedSearch:
        term = Term.typed(index.corpus, text)
        scope = Scope(index.corpus, index.corpus)
        search = Search(text, scope, parse_options({}), WEIGHED, term, is_calibrated=True)
        stages = transcripts.transcript_matches, typed.sieve, typed.viterbi
        return TypedSearch(index, search, Trace().run(stages, search, Candidates()))

    return parallel_map(search, terms or index.terms(TYPED_TERMS))


def _spoken_searches(index: HeldOutIndex) -> list[LabelledHits]:
    repeated = [term for term in index.terms(10 * TYPED_TERMS) if len(index.occurrences(term)) > 1]
    return list(filter(None, parallel_map(partial(_spoken, index), repeated[:_SPOKEN_TERMS])))


def _spoken(index: HeldOutIndex, term: str) -> LabelledHits | None:
    """Search for a term by example.

    The first occurrence is cut out as the example, and the other recordings are searched.
    """
    (name, _, start_s, end_s), *others = index.occurrences(term)
    true = [place for place in others if place.recording_id != name]
    if not true or end_s - start_s < _SHORTEST_EXAMPLE_S:
        return None
    start, stop = (
        round(SAMPLE_RATE * s)
        for s in (max(0, start_s - _EXAMPLE_MARGIN_S), end_s + _EXAMPLE_MARGIN_S)
    )
    example = index.folder / f"example-{name}-{start}-{stop}.wav"
    samples, _ = soundfile.read(index.folder / f"{name}.wav", start=start, stop=stop)
    soundfile.write(example, samples, SAMPLE_RATE, "FLOAT")
    with suppress(StddbError):  # the example is too faint
        # Corpora of every size, from a few recordings to all of them.
        random = Random(term)
        names = sorted(index.texts)
        some = random.sample(names, round(len(names) ** min(1, random.uniform(0.4, 1.3))))
        rest = index.corpus.among({*some, *(place.recording_id for place in true)} - {name})
        takes = [take_frames(index.corpus, example)]
        scope = Scope(index.corpus, rest)
        search = Search(term, scope, parse_options({}), WEIGHED, takes=takes, is_fused=True)
        stages = spoken.scan, spoken.sieve, spoken.dtw, spoken.fusion
        if (found := Trace().run(stages, search, Candidates())).size:
            features = spoken.calibration_features(search, found)
            best = found.places.best_numbers()
            right = index.marked(found.places.take(best), true)
            return LabelledHits({n: v[best] for n, v in features.items()}, right, np.log(len(true)))
    return None
