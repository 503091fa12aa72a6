"""A floor on accuracy: a few minutes of real speech, heard by the default model."""

import pytest
from conftest import SHARED, rows

from benchmarks import scoring
from benchmarks.common import SpeechSet

WILD = SHARED / "speech" / "english-wild-dev"
pytestmark = pytest.mark.skipif(not WILD.is_dir(), reason="needs the real speech")


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """Every fourth recording, and where each term is said in those."""
    speech = SpeechSet(WILD, tmp_path_factory.mktemp("wild"))
    files = sorted((WILD / "audio").iterdir())[::4]
    names = {path.stem for path in files}
    said = {
        term: [place for place in places if place.recording_id in names]
        for term, places in speech.occurrences().items()
    }
    with speech.indexed("guard", files, model="base") as db:
        yield speech, db, said


def mean_average_precision(db, hits, places):
    trials = [
        scoring.judged([hit for hit in hits if hit["query"] == query], true)
        for query, true in places.items()
    ]
    assert len(trials) >= 20
    return scoring.figures(trials, db.info()["duration_s"])["MAP"]


def test_typed_terms_are_found(corpus):
    speech, db, said = corpus
    places = {term: said[term] for term in speech.terms() if said[term]}
    assert mean_average_precision(db, rows(db.search(list(places))), places) > 0.955


def test_spoken_examples_are_found(corpus):
    speech, db, said = corpus
    asked = [row for row in speech.table("examples.tsv") if said[row["term"]]]
    places = {row["example"]: said[row["term"]] for row in asked}
    hits = rows(db.search_audio({name: speech.examples()[name] for name in places}))
    assert mean_average_precision(db, hits, places) > 0.95
