import numpy as np
import pytest

from stddb.scoring.background import Background
from stddb.scoring.calibration import dilution


@pytest.mark.parametrize("seed", range(3))
def test_pooled_backgrounds_keep_each_takes_best_places_of_them_all(seed):
    random = np.random.default_rng(seed)
    parts = [
        Background({name: random.random((2, 400)) for name in names}, 10, 30, 0.25)
        for names in ("abc", "ab", "abc")
    ]
    pooled = parts[0].pooled(parts[1]).pooled(parts[2])
    places = [(*p.scores["a"][:, n], p.scores["b"][0, n]) for p in parts for n in range(400)]
    best = {own for take in (0, 1) for own in sorted(places, key=lambda own: own[take])[-500:]}
    assert set(zip(*pooled.scores["a"], pooled.scores["b"][0], strict=True)) == best
    assert (list(pooled.scores), *pooled[1:], pooled.depth) == (["a", "b"], 30, 90, 0.75, 375)


def test_a_tenth_of_an_archive_has_a_tenth_of_the_odds():
    assert dilution(36_000, 0.1) == pytest.approx(dilution(36_000) + np.log(0.1))
