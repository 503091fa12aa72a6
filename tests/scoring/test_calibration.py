"""Probabilities and decisions."""

from itertools import product

import numpy as np
import pytest
from conftest import RATE, column, rows, save, saying, sentences, silence, write_ctm

import stddb
from stddb.commands.demo import CORPUS
from stddb.scoring import calibration
from stddb.scoring.calibration import decision_threshold, fit, with_term_frequency
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import logit, sigmoid


def test_the_rate_of_a_term_is_integrated_out_as_by_listing_every_truth():
    odds, right = np.array([30, 2, 0.1, 0.001]), np.zeros(4)
    total = 0.0
    for truth in product([0, 1], repeat=4):
        for count in calibration._COUNTS:
            weight = count**calibration._PRIOR_SLOPE * np.exp(-calibration._FINDABLE * count)
            weight *= np.prod((count * odds) ** np.array(truth))
            total, right = total + weight, right + weight * np.array(truth)
    assert 1 / (1 + np.exp(-with_term_frequency(np.log(odds)))) == pytest.approx(right / total)


def test_fitting_recovers_known_weights_and_keeps_the_prior_where_data_is_silent():
    random = np.random.default_rng(0)
    features = {"a": random.normal(size=20_000), "unseen": np.zeros(20_000)}
    counts = random.integers(1, 5, 20_000)
    right = random.logistic(size=20_000) < 2 * features["a"] - 3 + np.log(counts)
    weights = fit(features, right, np.log(counts), {"unseen": 0.7}, 1)
    assert weights == pytest.approx({"a": 2, "unseen": 0.7, "constant": -3}, abs=0.1)


def test_the_threshold_is_where_gain_and_loss_balance():
    threshold = decision_threshold(np.array([1, 1, 0.5, 0.5]), 7200, 999.9)
    assert threshold / 3 == pytest.approx((1 - threshold) * 999.9 / (7200 - 3))


def test_no_hit_is_accepted_unless_one_is_likely():
    assert decision_threshold(np.array([0.45, 0.3]), 36_000, 999.9) == 0.5
    assert decision_threshold(np.array([0.55, 0.3]), 36_000, 999.9) == 0.05


@pytest.mark.parametrize("is_spoken", [False, True])
def test_a_larger_corpus_lowers_scores_but_keeps_their_order_and_peoples_judgments(is_spoken):
    logits = np.array([1000, 4, 1, -2, -1000.0])
    small, large = (calibration.probabilities(logits, s, is_spoken=is_spoken) for s in (1e3, 1e6))
    assert (large[1:4] < small[1:4]).all()
    assert (np.diff(large) < 0).all()
    assert large[[0, -1]] == pytest.approx([1, 0], abs=0.002)


def test_scores_are_true_probabilities_but_for_their_far_tails():
    assert sigmoid(np.log([1 / 99, 1, 3])) == pytest.approx([0.01, 0.5, 0.75])
    logits = np.array([-200.0, -9, 0.3, 12, 200])
    assert logit(sigmoid(logits)) == pytest.approx(logits, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_best_overlapping_equals_a_scan(seed):
    random = np.random.default_rng(seed)
    starts = random.integers(0, 100, (2, 20))
    mine, theirs = (
        Hits(random.integers(2, size=20), s, s + random.integers(1, 30, 20), random.random(20))
        for s in starts
    )
    expected = [
        max(
            [
                x
                for t, s, e, x in zip(*theirs, strict=True)
                if t == track and 2 * (min(e, end) - max(s, start)) >= min(e - s, end - start)
            ],
            default=-1,
        )
        for track, start, end, _ in zip(*mine, strict=True)
    ]
    assert mine.best_overlapping(theirs, -1).tolist() == expected


@pytest.mark.parametrize("term", ["photosynthesis", "umbrella", "harvest moonlight", "jug"])
def test_a_term_that_was_never_said_has_no_confident_hit(demo, term):
    assert max(column(demo.search(term), "score"), default=0) < 0.5


def test_short_terms_do_not_fire_on_silence_noise_or_music(db, tmp_path):
    random, time = np.random.default_rng(0), np.arange(RATE // 2) / RATE
    pitches = 220 * 2 ** (random.integers(0, 24, 40) / 12)
    notes = [
        sum(np.sin(2 * np.pi * n * pitch * time) / n for n in range(1, 8)) * np.exp(-5 * time)
        for pitch in pitches
    ]
    bursts = random.normal(size=20 * RATE) * random.random(80).repeat(RATE // 4) ** 3
    save(tmp_path / "a.wav", 0.2 * np.concatenate([*notes, silence(5), bursts]))
    db.add(tmp_path / "a.wav")
    hits = rows(db.search(["she", "you", "no", "who", "see", "oh", "moon", "sis", "we"]))
    assert [hit for hit in hits if hit["decision"] or hit["score"] > 0.5] == []


def test_the_cost_ratio_and_the_threshold_move_decisions_and_not_scores(demo):
    found = [
        rows(demo.search("sand", **options))
        for options in ({}, {"cost_ratio": 0}, {"threshold": 0})
    ]
    assert len({tuple(hit["score"] for hit in hits) for hits in found}) == 1
    assert [hit["decision"] for hit in found[1]] == [hit["score"] >= 0.05 for hit in found[1]]
    assert all(hit["decision"] for hit in found[2])


def test_a_transcript_of_some_recordings_hides_no_hit_in_the_others(demo_copy, tmp_path):
    (cue := tmp_path / "one.vtt").write_text(
        f"WEBVTT\n\n00:00.000 --> 00:30.000\n{sentences()[name := min(saying('harvest'))]}\n"
    )
    with stddb.connect(demo_copy) as db:
        db.import_files(cue, recording=name)
        db.import_files(write_ctm(tmp_path / "more.ctm", paper="a late harvest"))
        assert set(column(db.search("harvest").filter("score > 0.5"))) == saying("harvest") | {
            "paper"
        }


def test_without_a_calibration_it_says_that_scores_only_rank(run, tmp_path):
    run("add", tmp_path / "a.stddb", CORPUS / "audio" / "farm", "--model", "none")
    assert (
        "not probabilities"
        in run("search", tmp_path / "a.stddb", "--audio", CORPUS / "example.flac")[2]
    )


def test_a_whole_word_or_phrase_outranks_its_parts(db, tmp_path):
    said = {"a": "not tonight dear", "b": "good night dear", "c": "good day sir"}
    db.import_files(write_ctm(tmp_path / "a.ctm", **said))
    for term in ("night", "good night"):
        assert column(db.search(term).filter("decision")) == ["b"]
