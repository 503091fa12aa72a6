"""Subsequence DTW, the Gaussian posteriorgram and score normalisation against plain twins."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import norm

from stddb.features.quantise import quantise_logits, quantise_values, restore_probabilities
from stddb.methods.dtw import gaussian
from stddb.methods.dtw.warping import Metric, align
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import cohort_adjusted, sigmoid, z_norm

PROBABILITIES = restore_probabilities(np.arange(256, dtype=np.uint8))


def frame_distances(query, frames, is_posterior):
    if is_posterior:
        return -np.log(np.exp(query / -16) @ np.exp(frames / -16).T)
    query, frames = (rows.view(np.int8).astype(float) for rows in (query, frames))
    return 1 - query @ frames.T / np.outer(*(np.linalg.norm(r, axis=1) for r in (query, frames)))


def best_matches(distances, penalty, count):
    """Equations 4 to 8, then the best matches that do not overlap."""
    cells = {}
    for j in range(distances.shape[1]):
        cells[0, j] = distances[0, j], 1, j
        for i in range(1, len(distances)):
            steps = [((i - 1, j - 1), 0), ((i - 1, j), penalty), ((i, j - 1), penalty)]
            paths = [
                (cells[at][0] + distances[i, j] + extra, cells[at][1] + 1, cells[at][2])
                for at, extra in steps
                if at in cells
            ]
            cells[i, j] = min(paths, key=lambda path: path[0] / path[1])
    ends = [
        (total / n, first, j)
        for (i, j), (total, n, first) in cells.items()
        if i == len(distances) - 1
    ]
    kept = []
    for match in sorted(ends):
        if all(match[1] > last or match[2] < first for _, first, last in kept):
            kept.append(match)
    return kept[:count]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("is_posterior", "penalty"), [(True, 0), (True, 0.5), (False, 0.2)])
def test_alignments_equal_the_papers_recursion(seed, is_posterior, penalty):
    random = np.random.default_rng(seed)
    quantise = quantise_logits if is_posterior else quantise_values
    frames, *queries = (quantise(2 * random.standard_normal((n, 9))) for n in (400, 1, 7))
    starts = random.integers(0, 350, 40)
    windows = np.stack([starts, starts + np.append(random.integers(0, 50, 39), 0)], axis=1)
    found = align(queries, frames, windows, Metric(PROBABILITIES, is_posterior, penalty), best=3)
    for q, query in enumerate(queries):
        for w, (low, high) in enumerate(windows):
            expected = best_matches(
                frame_distances(query, frames[low:high], is_posterior), penalty, 3
            )
            real = np.isfinite(found.distances[q, w])
            assert found.distances[q, w][real] == pytest.approx([m[0] for m in expected], abs=2e-3)
            spans = zip(found.firsts[q, w][real] - low, found.lasts[q, w][real] - low, strict=True)
            assert list(spans) == [match[1:] for match in expected]


def test_the_gaussian_posteriorgram_separates_clusters_without_labels():
    random = np.random.default_rng(0)
    frames = np.vstack([random.normal(centre, 0.3, (400, 4)) for centre in (-2, 2)])
    posteriors = softmax(gaussian.logits(frames, gaussian.fit(frames)), 1)
    assert posteriors.shape == (800, 50)
    assert (posteriors[:400] @ posteriors[400:].T).max() < 1e-6
    assert (posteriors[:400] @ posteriors[:400].T).mean() > 1e-2


def test_gaussian_posteriors_follow_bayes_rule_softened():
    means, frames = np.array([-1.0, 2.0]), np.array([[0.3], [1.5]])
    weights = np.vstack([means, [-0.5, -0.5], np.log([0.25, 0.75]) - means**2 / 2])
    expected = softmax(
        (norm.logpdf(frames, means) + np.log([0.25, 0.75])) / gaussian.TEMPERATURE, 1
    )
    assert softmax(gaussian.logits(frames, weights), 1) == pytest.approx(expected)


def test_z_norm_uses_the_best_500_alone():
    scores = np.array([-1000.0] * 30 + [1.0, 3.0] * 250)
    assert z_norm(scores)[-2:].tolist() == [-1, 1]
    assert z_norm(np.array([5.0, -np.inf])).tolist() == [0, -4]


def test_the_cohort_score_subtracts_the_best_two_rivals():
    rivals = np.array([[1.0, 0], [3, 0], [5, -2]])
    assert cohort_adjusted(np.array([10.0, 10]), rivals).tolist() == [6, 10]


def test_scores_stay_distinct_and_in_range():
    scores = sigmoid(np.linspace(-100, 60, 500))
    assert (np.diff(scores) > 0).all()
    assert 0 < scores[0] < sigmoid(np.zeros(1))[0] == 0.5 < scores[-1] < 1


@pytest.mark.parametrize("seed", range(10))
def test_of_overlapping_hits_the_best_is_kept(seed):
    random = np.random.default_rng(seed)
    starts = random.integers(0, 300, 60)
    hits = Hits(
        random.integers(0, 3, 60),
        starts,
        starts + random.integers(1, 60, 60),
        random.integers(0, 9, 60) / 1,
    )
    kept = []
    for track, start, end, score in sorted(zip(*hits, strict=True), key=lambda h: (-h[3], *h[:3])):
        if not any(
            t == track and min(end, e) - max(start, s) > min(end - start, e - s) / 4
            for t, s, e, _ in kept
        ):
            kept.append((track, start, end, score))
    assert list(zip(*hits.best(), strict=True)) == kept
