"""Fitting a calibration to the hits of held-out queries."""

import numpy as np
import pytest

from stddb.training.calibration import LabelledHits, fitted


def drawn(random, weights, count=20_000):
    """Hits that are right with just the odds that the weights give."""
    features = {name: random.normal(size=count) for name in weights}
    logits = sum(weights[name] * features[name] for name in weights) - 1
    return LabelledHits(features, random.random(count) < 1 / (1 + np.exp(-logits)), 0.0)


@pytest.mark.parametrize("order", [1, -1])
def test_an_example_with_no_phones_lacks_a_feature_that_is_learnt_from_the_others(order):
    random = np.random.default_rng(0)
    queries = [drawn(random, {"distance": -2, "phone_cost": -0.7}), drawn(random, {"distance": -2})]
    expected = {"distance": -2, "phone_cost": -0.7, "constant": -1}
    assert fitted(queries[::order], {}) == pytest.approx(expected, abs=0.06)
