"""Terms as people type them: long, with pauses, with stars, and as acronyms or possessives."""

from functools import cache

import numpy as np
import pytest
from conftest import RATE, SHARED, column, rows, save, saying, sentences, silence, speech, write_ctm

import stddb
from stddb.acoustic import phrase_alignment
from stddb.acoustic.phrase_alignment import PhraseGraph, align_phrase
from stddb.features.quantise import STEPS_PER_NAT

NAMES = sorted(sentences())[:6]


def best(db, term, **options):
    return max(column(db.search(term, top_k=3, **options), "score"), default=0)


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """Six sentences, with a second and more between them."""
    folder = tmp_path_factory.mktemp("tape")
    with stddb.connect(folder / "a.stddb") as db:
        audio = np.concatenate([part for name in NAMES for part in (speech(name), silence(1))])
        db.add(save(folder / "a.wav", audio), model="base")
        assert len(rows(db.sql("FROM segments"))) >= len(NAMES)
        yield db, len(audio) / RATE


@pytest.mark.parametrize("phrase", ["until October we", "October we kept two horses"])
def test_a_phrase_may_span_a_pause(tape, phrase):
    (hit,) = rows(tape[0].search(phrase, top_k=1))
    assert hit["score"] > 0.7
    assert hit["start_s"] < len(speech(NAMES[0])) / RATE < hit["end_s"] - 1


def test_a_long_quotation_is_found_whole_and_one_wrong_word_sinks_it(tape):
    db, seconds = tape
    quotation = " ".join(map(sentences().get, NAMES))
    (hit,) = rows(db.search(quotation, min_score=0.1))
    assert (len(quotation.split()) > 60, hit["score"] > 0.7) == (True, True)
    assert hit["start_s"] < 0.5 < seconds - 2 < hit["end_s"]
    for said, typed in (("two horses", "nine horses"), ("Marrowick", "Timbuktu")):
        assert best(db, quotation.replace(said, typed)) < 0.1


def test_a_number_that_is_nearly_right_is_unlikely(base):
    assert best(base, "42 pupils") > 0.9 > 0.2 > best(base, "43 pupils")
    assert best(base, "new bridge in 1965") > 0.9 > 0.2 > best(base, "new bridge in 1975")


def test_a_transcripts_phrase_may_span_a_breath_and_be_long(db, tmp_path):
    (path := tmp_path / "a.ctm").write_text(
        "a 1 0 0.4 his\na 1 0.4 0.4 teeth\na 1 2 0.3 and\na 1 9 1 mister\n"
    )
    words = " ".join(sentences().values()).split()
    db.import_files([path, write_ctm(tmp_path / "b.ctm", b=" ".join(words))])
    assert best(db, "his teeth and") > 0.9 > 0.1 > best(db, "his teeth and mister")
    assert best(db, " ".join(words[20:80])) > 0.9


def test_a_star_may_stand_at_either_end_and_nowhere_else(base):
    def likely(term):
        return {hit["recording_id"] for hit in rows(base.search(term)) if hit["score"] > 0.5}

    assert likely("*house") == likely("*ighthou*") == saying("lighthouse")
    with pytest.raises(stddb.StddbError, match="only at the start or the end"):
        base.search("light*se")


def test_an_ending_is_found_in_a_transcript(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "a.ctm", a="ñukapash shamuni", b="pashkuna kan"))
    assert [hit["recording_id"] for hit in rows(db.search("*pash")) if hit["score"] > 0.5] == ["a"]


@pytest.mark.parametrize(
    ("term", "said"),
    [
        ("SEC", {"EH S IY S IY", "S EH K"}),
        ("S.E.C.", {"EH S IY S IY", "S EH K"}),
        ("sec", {"EH S IY S IY", "S EH K"}),
        ("GAAP", {"G AE P", "JH IY EY EY P IY"}),
        ("CEOs", {"S IY IY OW Z"}),
        ("the U.N.", {"DH IY Y UW EH N"}),
        ("Leighton's", {"L EY T AH N Z"}),
        ("Kirkpatrick's", {"K ER K P AE T R IH K S"}),
        ("Ross’s", {"R AA S IH Z"}),
        ("teacher'll", {"T IY CH ER AH L"}),
    ],
)
def test_how_acronyms_and_possessives_may_be_said(demo, term, said):
    assert said <= set(column(demo.sql("FROM pronounce(?)", [term]), "phones"))


def test_an_acronym_is_found_however_a_transcript_writes_it(db, tmp_path):
    db.import_files(
        write_ctm(tmp_path / "a.ctm", a="the SEC", b="the S.E.C.", c="the s e c", d="the sea")
    )
    for term in ("SEC", "S.E.C."):
        assert {hit["recording_id"] for hit in rows(db.search(term)) if hit["score"] > 0.5} == {
            *"abc"
        }


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the real speech")
def test_a_real_pause_and_a_real_possessive(db):
    db.add(
        sorted((SHARED / "speech" / "english-dev" / "audio").glob("1272-128104-000[0-7].*")),
        model="base",
    )
    assert min(best(db, "his teeth and mister"), best(db, "leighton's")) > 0.5


@pytest.mark.parametrize("seed", range(20))
def test_aligning_a_phrase_equals_trying_every_path(seed):
    random = np.random.default_rng(seed)
    costs = random.integers(0, 9 * STEPS_PER_NAT, (12, 5)).astype(np.uint8)
    said = [[random.integers(1, 5, random.integers(1, 3)) for _ in range(2)] for _ in range(4)]
    graph = PhraseGraph.of([[[0]], [[1], [2, 3]]], said)
    nats = (costs - costs.min(axis=1, keepdims=True)) / STEPS_PER_NAT
    gains = phrase_alignment.FRAME_GAIN * (nats[:, :1] > 0) - nats.clip(
        max=phrase_alignment.MOST_NATS
    )
    gains[:, 0] = -nats[:, 0].clip(max=phrase_alignment.FILLER_NATS)

    @cache
    def most(phones, t):
        """Of saying those from frame t on."""
        if not phones:
            return 0.0
        ends = range(t + 1, len(gains) + 1)
        return max(
            (gains[t:end, phones[0]].sum() + most(phones[1:], end) for end in ends), default=-np.inf
        )

    def spelt(words):
        if not words:
            return [()]
        pauses = [(), (0,)] if words[1:] else [()]
        return [
            (*v, *pause, *rest)
            for v in said[words[0]]
            for pause in pauses
            for rest in spelt(words[1:])
        ]

    expected = max(
        most(p, t) for words in ([0, 1], [0, 2, 3]) for p in spelt(words) for t in range(12)
    )
    assert align_phrase(costs, np.array([[0, 12]]), graph).gains.sum() == pytest.approx(expected)
