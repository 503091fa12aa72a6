"""The frames of a spoken query."""

import csv

import numpy as np
import pytest
from conftest import CORPUS, RATE, SHARED, sentences, speech
from rapidfuzz.distance import Levenshtein

from stddb.audio.speech import read_example
from stddb.layers.front_end import MFCC, FrontEnd
from stddb.layers.model_choice import named_model
from stddb.phonetics import english

WILD = SHARED / "speech" / "english-wild-dev"


def are_equal(first, second):
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)


@pytest.mark.parametrize("samples", [100, 4800, 5000, 5100])
def test_the_silence_that_fills_out_a_query_leaves_no_frames(samples):
    front_end, word = FrontEnd(named_model("base")), read_example(CORPUS / "example.flac")[:samples]
    filled, bare = front_end.example_frames(word), front_end.frames(word)
    assert {len(rows) for rows in filled.values()} == {max(1, round(samples / 480))}
    assert np.array_equal(filled[MFCC], bare[MFCC])
    assert not are_equal(filled, bare)


def test_a_long_query_and_other_networks_get_no_silence():
    long = np.concatenate([speech(name) for name in sentences()])[: 3 * RATE]
    for name, samples in (("base", long), ("english", long[: RATE // 2])):
        front_end = FrontEnd(named_model(name))
        assert are_equal(front_end.example_frames(samples), front_end.frames(samples))


@pytest.mark.skipif(not WILD.exists(), reason="needs real speech")
def test_lone_words_are_heard_with_fewer_errors_for_it():
    model = named_model("base")
    front_end, names = FrontEnd(model), np.array(model.description.phones)
    with (WILD / "examples.tsv").open(encoding="utf-8", newline="") as file:
        terms = {row["example"]: row["term"] for row in csv.DictReader(file, delimiter="\t")}
    errors = np.zeros(2)
    for path in sorted((WILD / "examples").iterdir())[::3]:
        said = [p for word in terms[path.stem].split() for p in english.pronounce(word)[0].phones]
        for n, hear in enumerate((front_end.example_frames, front_end.frames)):
            heard = front_end.phones(hear(read_example(path))).phones
            errors[n] += Levenshtein.distance(said, names[heard].tolist())
    assert errors[0] < 0.9 * errors[1], errors
