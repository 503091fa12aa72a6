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
from stddb.evaluation.judging import Place
from stddb.layers.pieces import Layer
from stddb.parallel import parallel_map
from stddb.progress import log
from stddb.recognizers.model_files import CALIBRATION, Calibration
from stddb.scoring.calibration import Features, Weights, dilution, fit
from stddb.scoring.hits import Hits
from stddb.search import spoken, typed
from stddb.search.examples import take_frames
from stddb.search.queries import Options
from stddb.search.text_candidates import Wanted
from stddb.training.rehearsal import Rehearsal, rehearsal
from stddb.training.utterance import Utterance

TYPED_TERMS = 1200
_SPOKEN_TERMS = 200
_FEWEST_RIGHT = 20
_FIRMNESS = 20.0
_EXAMPLE_MARGIN_S = 0.03
_SHORTEST_EXAMPLE_S = 0.3


class Marked(NamedTuple):
    """One query's hits."""

    features: Features
    right: Bools
    offset: float  # what the term's count and the corpus's size add to each logit

    @classmethod
    def of(cls, stage: Rehearsal, hits: Hits, features: Features, true: list[Place]) -> "Marked":
        offset = np.log(len(true)) + dilution(sum(stage.corpus.durations_s.values()))
        return cls(features, stage.marked(hits, true), offset)


def write_calibration(model: Path, held_out: list[Utterance], prior: Calibration) -> None:
    log.info("calibrating on the held-out speech")
    with rehearsal(model, held_out) as stage:
        calibration = calibrate(stage, prior)
    for kind in sorted({"typed", "spoken"} - calibration.keys()):
        log.warning(
            "too few held-out words to calibrate %s queries: their scores will only rank", kind
        )
    (model / CALIBRATION).write_text(json.dumps(calibration, indent=1) + "\n", encoding="utf-8")


def calibrate(stage: Rehearsal, prior: Calibration) -> Calibration:
    """A kind of query that too few held-out words can teach is left out."""
    if not stage.corpus.shards[Layer.PHONES]:
        return {}
    repeated = [term for term in stage.terms(10 * TYPED_TERMS) if len(stage.occurrences(term)) > 1]
    lessons: dict[str, tuple[Callable[[Rehearsal, str], Marked | None], list[str]]] = {
        "typed": (_typed, stage.terms(TYPED_TERMS)),
        "spoken": (_spoken, repeated[:_SPOKEN_TERMS]),
    }
    calibration = {}
    for kind, (search, terms) in lessons.items():
        queries = filter(None, parallel_map(partial(search, stage), terms))
        if weights := fitted(queries, prior.get(kind, {})):
            calibration[kind] = weights
    return calibration


def fitted(queries: Iterable[Marked], prior: Weights) -> dict[str, float] | None:
    queries = [query for query in queries if len(query.right)]
    if sum(query.right.sum() for query in queries) < _FEWEST_RIGHT:
        return None
    features = {
        name: np.concatenate([q.features[name] for q in queries]) for name in queries[0].features
    }
    right = np.concatenate([query.right for query in queries])
    offsets = np.concatenate([np.full(len(query.right), query.offset) for query in queries])
    return fit(features, right, offsets, prior, _FIRMNESS if prior else 0.1)


def _typed(stage: Rehearsal, term: str) -> Marked:
    corpus, true = stage.corpus, stage.occurrences(term)
    hits, features, _ = typed.gather(corpus, Wanted.typed(corpus.settings.speller, term), Options())
    return Marked.of(stage, hits, features, true)


def _spoken(stage: Rehearsal, term: str) -> Marked | None:
    """The first occurrence is cut out as the example, and the other recordings are searched."""
    (name, _, start_s, end_s), *others = stage.occurrences(term)
    true = [place for place in others if place.recording_id != name]
    if not true or end_s - start_s < _SHORTEST_EXAMPLE_S:
        return None
    start, stop = (
        round(SAMPLE_RATE * s)
        for s in (max(0, start_s - _EXAMPLE_MARGIN_S), end_s + _EXAMPLE_MARGIN_S)
    )
    example = stage.folder / f"example-{name}-{start}-{stop}.wav"
    samples, _ = soundfile.read(stage.folder / f"{name}.wav", start=start, stop=stop)
    soundfile.write(example, samples, SAMPLE_RATE, "FLOAT")
    with suppress(StddbError):  # the example is too faint
        rest = stage.corpus.among(stage.texts.keys() - {name})
        hits, features = spoken.gather(
            stage.corpus, rest, [take_frames(stage.corpus, example)], Options()
        )
        return Marked(features, stage.marked(hits, true), np.log(len(true)))
    return None
