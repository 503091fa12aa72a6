"""Fit how words count beside a model's acoustic evidence, into the model's calibration.json.

    python tools/fit_fusion.py SPEECH_FOLDER MODEL_FOLDER WHISPER_FOLDER

It is fitted on the English speakers that tools/train_base.py held out, as pocketsphinx and that
faster-whisper model transcribe them. With --fallback it remakes stddb/search/weights/fusion.json,
which serves transcripts without sound and models that have no such weights of their own.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from train_base import COPIES, training_set

from stddb.acoustic.model_files import CALIBRATION
from stddb.asr.protocol import RecognizerChoice
from stddb.ingest.transcription import Transcribing
from stddb.layers.shard_rows import Layer
from stddb.phonetics.languages import ENGLISH
from stddb.runtime.parallel import parallel_map
from stddb.search.stages import transcripts, typed
from stddb.training.calibration import LabelledHits, TypedSearch, fitted, typed_searches
from stddb.training.held_out_index import HeldOutIndex, held_out_index

_EVERY = 3  # of the held-out utterances: recognisers are slow, and the weights are few


def labelled(typed_search: TypedSearch) -> LabelledHits:
    index, search, found = typed_search
    found = typed.rivals(search, typed.acoustic(search, found).with_columns({"has_scorer": False}))
    features, has_sound = (
        dict(transcripts.fusion_features(search, found)),
        found.columns["has_sound"],
    )
    if not any("sphinx" in sources for sources in index.corpus.word_sources):
        # A transcript has no faint words to teach this weight, though an imported lattice will.
        del features["log_count"]
    if not has_sound.any():
        del features["heard"]
    rows = np.flatnonzero(has_sound | ~has_sound.any())
    return typed_search.labelled({name: values[rows] for name, values in features.items()}, rows)


def fit_weights(index: HeldOutIndex, *, with_sound: bool) -> dict[str, float] | None:
    if not with_sound:
        shards = index.corpus.shards | {Layer.PHONES: []}
        index = replace(index, corpus=replace(index.corpus, shards=shards))
    return fitted(parallel_map(labelled, typed_searches(index)), {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("speech", "model", "whisper"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--fallback", action="store_true")
    given = parser.parse_args()
    sets = [training_set(given.speech / name) for name in COPIES if name.startswith("english")]
    held_out = [utterance for speech in sets for utterance in speech.held_out[::_EVERY]]
    target = transcripts.FUSION_FILE if given.fallback else given.model / CALIBRATION
    weights = json.loads(target.read_text(encoding="utf-8"))
    for source, recogniser in (
        ("words", Transcribing([RecognizerChoice.named("whisper", given.whisper)], ENGLISH)),
        ("sphinx", Transcribing([RecognizerChoice.named("sphinx")])),
    ):
        with held_out_index(given.model, held_out, recogniser) as index:
            weights[f"{source} and sound"] = fit_weights(index, with_sound=True)
            if given.fallback:
                weights[source] = fit_weights(index, with_sound=False)
        target.write_text(json.dumps(weights, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
