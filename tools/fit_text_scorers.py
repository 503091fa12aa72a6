"""Fit how sound and text are weighed together, into stddb/search/weights.

    python tools/fit_text_scorers.py SPEECH_FOLDER WORK_FOLDER

One scorer is for Parakeet's lattices. The other is for people's transcripts: here the true words,
but on some tapes Parakeet's, since people mishear too, and import what machines wrote.
"""

import argparse
import re
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from random import Random

import numpy as np
from training_tapes import RECIPES, read_cues, write_tapes

import stddb
from stddb.models.catalogue import PARAKEET_SOURCE
from stddb.phonetics.language_model import english_rarity
from stddb.runtime.parallel import parallel_map
from stddb.search.explain import Trace
from stddb.search.rescoring.written_rivals import SPELLING
from stddb.search.stages import transcripts, typed
from stddb.search.stages.own_calibration import own_calibration
from stddb.store.sources import PERSON
from stddb.training.calibration import LabelledHits, TypedSearch, stacked, typed_searches
from stddb.training.held_out_index import HeldOutIndex
from stddb.training.scorer_fit import fit_scorer

_RARE = 0.6
_TERMS = {"rare": 600, "other": 450, "frequent": 30, "phrase": 120}  # of each collection
_MISHEARD_SHARE = 0.2  # of the tapes
_FEWEST_PHONES = 2
_UNITS = 16
_RESPELT = 300  # of each collection
_VOWELS = "aeiou"
_LIKE_LETTERS = dict(zip("bpdtgkfvszmnlr", "pbtdkgvfzsnmrl", strict=True))


def collections(speech: Path, work: Path) -> Iterator[tuple[str, HeldOutIndex]]:
    """Yield each collection as Parakeet transcribes it, and then as a person does."""
    for name, recipe in RECIPES.items():
        folder = work / name
        if read_cues(folder) is None:
            write_tapes(speech, recipe, folder)
        cues = read_cues(folder) or {}
        with stddb.connect(folder / "tapes.stddb") as db:
            db.add(folder / "audio", metadata=folder / "recordings.csv", speakers="none")
            reader = db._engine.reader
            heard = {tape: own for tape, own in cues.items() if reader.corpus().tracks_of(tape)}
            index = HeldOutIndex(reader.corpus(), reader, folder, heard)
            yield PARAKEET_SOURCE, index
            words = _persons_words(db, index)
        with stddb.connect(shutil.copy(folder / "tapes.stddb", folder / "typed.stddb")) as db:
            (folder / "typed.ctm").write_text("".join(words), encoding="utf-8")
            db.sql("DELETE FROM words; DELETE FROM stddb_index.arcs WHERE source != 'network'")
            db.import_files(folder / "typed.ctm")
            yield PERSON, HeldOutIndex(db._engine.reader.corpus(), db._engine.reader, folder, heard)


def _persons_words(db: stddb.Database, index: HeldOutIndex) -> list[str]:
    misheard = {tape for tape in index.texts if Random(tape).random() < _MISHEARD_SHARE}
    written = db.sql("SELECT recording_id, start_s, end_s, word FROM words").fetchall()
    said = [(t.recording_id, t.start_s, t.end_s, t.text) for t in index.tokens]
    words = [w for w in written if w[0] in misheard] + [w for w in said if w[0] not in misheard]
    return [f"{tape} 1 {start} {end - start:.3f} {text}\n" for tape, start, end, text in words]


def terms_of(index: HeldOutIndex) -> list[str]:
    speller = index.corpus.settings.speller

    def is_sayable(text: str) -> bool:
        sizes = [len(phones) for _, phones in speller.usual_words(text)]
        return len(sizes) == len(text.split()) and min(sizes) >= _FEWEST_PHONES

    counts = Counter(token.text for token in index.tokens)
    kinds = {
        "rare": [word for word in counts if english_rarity(word) > _RARE],
        "other": [word for word in counts if english_rarity(word) <= _RARE],
        "frequent": [word for word, _ in counts.most_common(2 * _TERMS["frequent"])],
        "phrase": [f"{first.text} {second.text}" for first, second in pairwise(index.tokens)],
    }
    chosen = []
    for kind, texts in kinds.items():
        fit = [text for text in sorted(set(texts)) if is_sayable(text) and index.occurrences(text)]
        chosen += Random(0).sample(fit, min(len(fit), _TERMS[kind]))
    return list(dict.fromkeys(chosen))


def respelt_names(index: HeldOutIndex) -> dict[str, str]:
    """Return rare words by spellings that are a letter or two off, as a local name's often is."""
    said = {token.text for token in index.tokens}
    random = Random(0)
    rare = sorted(w for w in said if re.fullmatch("[a-z]{5,}", w) and english_rarity(w) > _RARE)
    respelt = {}
    for word in random.sample(rare, min(len(rare), _RESPELT)):
        text = word
        for _ in range(random.choice([1, 1, 2])):
            n = random.randrange(1, len(text))
            if text[n] in _VOWELS:
                new = random.choice([*_VOWELS, text[n] + random.choice(_VOWELS)])
            else:
                new = random.choice(["", *_LIKE_LETTERS.get(text[n], "h"), text[n] + "t"])
            text = text[:n] + new + text[n + 1 :]
        if text not in said and english_rarity(text) == 1 and index.occurrences(word):
            respelt[text] = word
    return respelt


def labelled(meant: Mapping[str, str], typed_search: TypedSearch) -> LabelledHits:
    index, search, found = typed_search
    stages = typed.acoustic, transcripts.coverage, own_calibration
    found = Trace().run(stages, search, found)
    found = found.with_columns(transcripts.fusion_features(search, found))
    rows, features = transcripts.scorer_features(search, found)
    features = {name: values for name, values in features.items() if name != SPELLING}
    true = index.occurrences(meant.get(search.name, search.name))
    offset = np.log(len(true) * 3600 / index.corpus.seconds())
    return LabelledHits(features, index.marked(found.places, true)[rows], offset)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("work", type=Path)
    given = parser.parse_args()
    queries: dict[str, list[LabelledHits]] = {PARAKEET_SOURCE: [], PERSON: []}
    for source, index in collections(given.speech, given.work):
        meant = respelt_names(index) if source == PARAKEET_SOURCE else {}
        terms = [*terms_of(index)[:: 1 if source == PARAKEET_SOURCE else 2], *meant]
        queries[source] += parallel_map(partial(labelled, meant), typed_searches(index, terms))
    for source, own in queries.items():
        scorer = fit_scorer(*stacked(own), _UNITS)
        (transcripts.WEIGHTS_FOLDER / f"{source}.npz").write_bytes(scorer.serialised())


if __name__ == "__main__":
    main()
