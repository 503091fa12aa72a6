"""Learn from held-out speech how a model's evidence turns into probabilities."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from stddb.arrays import Bools
from stddb.audio.clock import SAMPLE_RATE
from stddb.errors import StddbError
from stddb.evaluation.hit_alignment import Place
from stddb.layers.shard_rows import Layer
from stddb.parallel import parallel_map
from stddb.progress import log
from stddb.recognizers.model_files import CALIBRATION, Calibration
from stddb.scoring.calibration import Features, Weights, dilution, fit
from stddb.scoring.hits import Hits
from stddb.search import spoken, typed
from stddb.search.access.examples import take_frames
from stddb.search.candidates.suffix_array import Term
from stddb.search.queries import Options
from stddb.training.held_out_index import HeldOutIndex, held_out_index
from stddb.training.utterance import Utterance

TYPED_TERMS = 1200
_SPOKEN_TERMS = 200
_FEWEST_RIGHT = 20
_PRIOR_COUNT = 20.0
_EXAMPLE_MARGIN_S = 0.03
_SHORTEST_EXAMPLE_S = 0.3


class LabelledHits(NamedTuple):
    """One query's hits."""

    features: Features
    right: Bools
    offset: float  # what the term's count and the corpus's size add to each logit

    @classmethod
    def of(
        cls, index: HeldOutIndex, hits: Hits, features: Features, true: list[Place]
    ) -> "LabelledHits":
        offset = np.log(len(true)) + dilution(sum(index.corpus.durations_s.values()))
        return cls(features, index.marked(hits, true), offset)


def write_calibration(model: Path, held_out: list[Utterance], prior: Calibration) -> None:
    log.info("calibrating on the held-out speech")
    with held_out_index(model, held_out) as index:
        calibration = calibrate(index, prior)
    for kind in sorted({"typed", "spoken"} - calibration.keys()):
        log.warning(
            "too few held-out words to calibrate %s queries: their scores will only rank", kind
        )
    (model / CALIBRATION).write_text(json.dumps(calibration, indent=1) + "\n", encoding="utf-8")


def calibrate(index: HeldOutIndex, prior: Calibration) -> Calibration:
    """A kind of query that too few held-out words can teach is left out."""
    if not index.corpus.shards[Layer.PHONES]:
        return {}
    repeated = [term for term in index.terms(10 * TYPED_TERMS) if len(index.occurrences(term)) > 1]
    lessons: dict[str, tuple[Callable[[HeldOutIndex, str], LabelledHits | None], list[str]]] = {
        "typed": (_typed, index.terms(TYPED_TERMS)),
        "spoken": (_spoken, repeated[:_SPOKEN_TERMS]),
    }
    calibration = {}
    for kind, (search, terms) in lessons.items():
        queries = filter(None, parallel_map(partial(search, index), terms))
        if weights := fitted(queries, prior.get(kind, {})):
            calibration[kind] = weights
    return calibration


def fitted(queries: Iterable[LabelledHits], prior: Weights) -> dict[str, float] | None:
    queries = [query for query in queries if len(query.right)]
    if sum(query.right.sum() for query in queries) < _FEWEST_RIGHT:
        return None
    features = {
        name: np.concatenate([q.features[name] for q in queries]) for name in queries[0].features
    }
    right = np.concatenate([query.right for query in queries])
    offsets = np.concatenate([np.full(len(query.right), query.offset) for query in queries])
    return fit(features, right, offsets, prior, _PRIOR_COUNT if prior else 0.1)


def _typed(index: HeldOutIndex, term: str) -> LabelledHits:
    corpus, true = index.corpus, index.occurrences(term)
    hits, features, _ = typed.gather(corpus, Term.typed(corpus.settings.speller, term), Options())
    return LabelledHits.of(index, hits, features, true)


def _spoken(index: HeldOutIndex, term: str) -> LabelledHits | None:
    """The first occurrence is cut out as the example, and the other recordings are searched."""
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
        rest = index.corpus.among(index.texts.keys() - {name})
        hits, features = spoken.gather(
            index.corpus, rest, [take_frames(index.corpus, example)], Options()
        )
        return LabelledHits(features, index.marked(hits, true), np.log(len(true)))
    return None
