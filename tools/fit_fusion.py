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

from stddb.ingest.asr import choose_recogniser
from stddb.layers.shard_rows import Layer
from stddb.parallel import parallel_map
from stddb.phonetics.speller import Speller
from stddb.recognizers.model_files import BUNDLED_FOLDER
from stddb.search import typed
from stddb.search.candidates.suffix_array import Term
from stddb.search.queries import Options
from stddb.training.calibration import TYPED_TERMS, LabelledHits, fitted
from stddb.training.corpus import match_passages, read_utterances
from stddb.training.held_out_index import HeldOutIndex, held_out_index
from stddb.training.split import hold_out


def marked(index: HeldOutIndex, with_sound: bool, term: str) -> LabelledHits:
    corpus, true = index.corpus, index.occurrences(term)
    if not with_sound:
        corpus = replace(corpus, shards=corpus.shards | {Layer.PHONES: []})
    hits, acoustic, features = typed.gather(corpus, Term.typed(Speller(), term), Options())
    if not any("sphinx" in own for own in corpus.word_sources):
        # A transcript has no faint words to teach this weight, though an imported lattice will.
        features = {name: own for name, own in features.items() if name != "log_count"}
    if with_sound:
        logits = typed.acoustic_logits(corpus, acoustic)
        hits = hits.take(slice(len(logits))).scored(logits)
        features = {name: own[: hits.size] for name, own in features.items()} | {"heard": logits}
    return LabelledHits.of(index, hits, features, true)


def fit_source(index: HeldOutIndex, source: str) -> dict[str, dict[str, float] | None]:
    terms = index.terms(TYPED_TERMS)
    return {
        source + " and sound" * sound: fitted(
            parallel_map(partial(marked, index, sound), terms), {}
        )
        for sound in (True, False)
    }


def main(audio: str, transcripts: str, whisper_model: str) -> None:
    passages = match_passages(Path(transcripts), Path(audio))
    _, held_out = hold_out(read_utterances(passages, Speller(), sys.exit))
    fusion = {}
    for source, choice in (("sphinx", ("sphinx", None)), ("words", ("whisper", whisper_model))):
        with held_out_index(BUNDLED_FOLDER, held_out, choose_recogniser(*choice)) as index:
            fusion |= fit_source(index, source)
    typed.FUSION_FILE.write_text(json.dumps(fusion, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
