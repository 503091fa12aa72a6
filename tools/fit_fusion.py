"""Remake stddb/search/fusion.json: how words count beside the bundled network's evidence.

    python tools/fit_fusion.py english-train/audio english-train/transcripts.tsv WHISPER_MODEL

It is fitted on the speakers that the network was not trained on, as pocketsphinx and Whisper
(tiny.en) transcribe them.
"""

import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from stddb.ingest.transcribing import choose_recogniser
from stddb.layers.pieces import Layer
from stddb.parallel import parallel_map
from stddb.phonetics.speller import Speller
from stddb.recognizers.model_files import BUNDLED_FOLDER
from stddb.search import typed
from stddb.search.queries import Options
from stddb.search.text_candidates import Wanted
from stddb.training.calibrating import TYPED_TERMS, Marked, fitted
from stddb.training.corpus import match_passages, read_utterances
from stddb.training.holding_out import hold_out
from stddb.training.rehearsal import Rehearsal, rehearsal


def marked(stage: Rehearsal, with_sound: bool, term: str) -> Marked:
    corpus, true = stage.corpus, stage.occurrences(term)
    if not with_sound:
        corpus = replace(corpus, shards=corpus.shards | {Layer.PHONES: []})
    hits, heard, features = typed.gather(corpus, Wanted.typed(Speller(), term), Options())
    if not any("sphinx" in own for own in corpus.word_sources):
        # A transcript has no faint words to teach this weight, though an imported lattice will.
        features = {name: own for name, own in features.items() if name != "log_count"}
    if with_sound:
        logits = typed.heard_logits(corpus, heard)
        hits = hits.take(slice(len(logits))).scored(logits)
        features = {name: own[: hits.size] for name, own in features.items()} | {"heard": logits}
    return Marked.of(stage, hits, features, true)


def fit_source(stage: Rehearsal, source: str) -> dict[str, dict[str, float] | None]:
    terms = stage.terms(TYPED_TERMS)
    return {
        source + " and sound" * sound: fitted(
            parallel_map(partial(marked, stage, sound), terms), {}
        )
        for sound in (True, False)
    }


def main(audio: str, transcripts: str, whisper_model: str) -> None:
    passages = match_passages(Path(transcripts), Path(audio))
    _, held_out = hold_out(read_utterances(passages, Speller(), sys.exit))
    fusion = {}
    for source, choice in (("sphinx", ("sphinx", None)), ("words", ("whisper", whisper_model))):
        with rehearsal(BUNDLED_FOLDER, held_out, choose_recogniser(*choice)) as stage:
            fusion |= fit_source(stage, source)
    typed.FUSION_FILE.write_text(json.dumps(fusion, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
