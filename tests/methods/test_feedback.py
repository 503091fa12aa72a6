"""The features and the SVM of re-ranking."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from sklearn.svm import SVC

from stddb.methods.feedback.acoustic import acoustic_features
from stddb.methods.feedback.context import Surroundings, context_features
from stddb.methods.feedback.margin import fit_duals
from stddb.methods.feedback.svm import RIGHT, WRONG, Feedback, rerank, similarities


@pytest.mark.parametrize("seed", range(8))
def test_acoustic_features_are_means_over_the_best_of_all_alignments(seed):
    random = np.random.default_rng(seed)
    frames, misfits = random.normal(size=(20, 2)).astype(np.float32), random.random((20, 3))
    windows = np.array([[0, 7], [7, 10], [10, 20]])
    expected = {"word": [], "phone": [], "state": []}
    for low, high in windows:
        bounds = min(
            ((low, *cuts, high) for cuts in combinations(range(low + 1, high), 2)),
            key=lambda b: sum(misfits[s:e, n].sum() for n, (s, e) in enumerate(pairwise(b))),
        )
        phones = [frames[start:end] for start, end in pairwise(bounds)]
        states = [third for phone in phones for third in np.split(phone.repeat(3, axis=0), 3)]
        for level, parts in (("word", [frames[low:high]]), ("phone", phones), ("state", states)):
            expected[level].append(np.concatenate([part.mean(axis=0) for part in parts]))
    for level, rows in expected.items():
        found = acoustic_features(frames, windows, misfits, level)
        assert found == pytest.approx(np.array(rows), abs=1e-5)


def test_the_four_kinds_of_context():
    # Around one hit: word 5 just before it, word 7 just after, and word 5 again far off.
    arcs = Surroundings(
        *map(np.array, ([0, 0, 0], [5, 7, 5], [0.5, 1, 0.25], [0, -800, 2000], [-800, 0, -2800]))
    )
    expected = {
        "adjacent": [0.5, 1],
        "segment": [0.75, 1],
        "sides": [0.5, 0, 0, 1],
        "all": [0.75, 1, 0.5, 0, 0, 1],
    }
    assert {kind: context_features(arcs, 1, kind)[0].tolist() for kind in expected} == expected


@pytest.mark.parametrize("seed", range(8))
def test_the_machine_is_that_of_libsvm(seed):
    random = np.random.default_rng(seed)
    kernel, is_right = similarities(random.normal(size=(50, 80))), np.arange(50) < 1 + 3 * seed
    penalties = random.uniform(0.01, 3, 50)
    twin = SVC(kernel="precomputed", tol=1e-7).fit(kernel, is_right, penalties)
    expected = np.zeros(50)
    expected[twin.support_] = twin.dual_coef_[0]
    found = fit_duals(kernel, np.where(is_right, penalties, -penalties))
    assert found == pytest.approx(expected, abs=1e-3)


def first_pass(best_logit):
    """Hits 0 to 2 and 12 are of one kind, and hits 3 to 5 of another."""
    features = np.random.default_rng(0).normal(size=(60, 40))
    features[[0, 1, 2, 12], :20] += 2
    features[[3, 4, 5], 20:] += 2
    logits = np.append([best_logit] * 3, -3.5 - np.arange(57) / 20)
    return logits, [(1.0, similarities(features))]


def test_a_hit_that_is_like_the_confident_ones_rises():
    logits, kernels = first_pass(1)
    ranking = np.argsort(-rerank(logits, np.zeros(60, int), kernels, Feedback()))
    assert set(ranking[:4]) == {0, 1, 2, 12}


def test_nothing_moves_without_a_confident_hit():
    logits, kernels = first_pass(-3.2)
    assert rerank(logits, np.zeros(60, int), kernels, Feedback()).tolist() == logits.tolist()


def test_verdicts_override_the_pseudo_labels():
    logits, kernels = first_pass(1)
    verdicts = np.zeros(60, int)
    verdicts[[0, 1, 2, 3]] = WRONG, WRONG, WRONG, RIGHT
    ranking = np.argsort(-rerank(logits, verdicts, kernels, Feedback())[4:]) + 4
    assert set(ranking[:2]) == {4, 5}
    assert 12 not in ranking[:15]


def test_hits_that_are_all_alike_keep_their_scores():
    logits, kernels = np.linspace(2, -5, 30), [(1.0, similarities(np.ones((30, 4))))]
    assert rerank(logits, np.zeros(30, int), kernels, Feedback()) == pytest.approx(logits)
