"""A support vector machine's dual problem, by sequential minimal optimisation.

The choice of pairs is LIBSVM's (Fan, Chen and Lin, 2005). Importing scikit-learn's copy of it takes
longer than all the rest of a search from the command line.
"""

import numpy as np

from stddb.runtime.arrays import Floats, kernel

_TOLERANCE = 1e-5
_MOST_STEPS_PER_EXAMPLE = 1000
_FLATTEST = 1e-12


@kernel
def fit_duals(similarities: Floats, bounds: Floats) -> Floats:
    """Return the dual coefficients: an example's decision value is its similarities times them.

    Args:
        bounds: each example's penalty C, negated if it is of the negative class.
    """
    count = len(bounds)
    lows, highs = np.minimum(bounds, 0), np.maximum(bounds, 0)
    duals = np.zeros(count)
    slopes = np.sign(bounds)
    for _ in range(_MOST_STEPS_PER_EXAMPLE * count):
        up = -1
        for n in range(count):
            if duals[n] < highs[n] and (up < 0 or slopes[n] > slopes[up]):
                up = n
        down = -1
        best_gain = 0.0
        step = 0.0
        for n in range(count if up >= 0 else 0):
            gap = slopes[up] - slopes[n]
            if duals[n] > lows[n] and gap > _TOLERANCE:
                distance = similarities[up, up] + similarities[n, n] - 2 * similarities[up, n]
                ideal = gap / max(distance, _FLATTEST)
                if gap * ideal > best_gain:
                    down = n
                    best_gain = gap * ideal
                    step = ideal
        if down < 0:
            break
        room_up = highs[up] - duals[up]
        room_down = duals[down] - lows[down]
        step = min(step, room_up, room_down)
        duals[up] = highs[up] if step == room_up else duals[up] + step
        duals[down] = lows[down] if step == room_down else duals[down] - step
        for n in range(count):
            slopes[n] -= step * (similarities[up, n] - similarities[down, n])
    return _shared_among_copies(similarities, bounds, duals)


@kernel
def _shared_among_copies(similarities: Floats, bounds: Floats, duals: Floats) -> Floats:
    """Share each dual among equal examples.

    Any split among equal examples is optimal, but only an even one keeps their scores equal.
    """
    shared = np.empty_like(duals)
    for n in range(len(duals)):
        total = copies = 0.0
        for other in range(len(duals)):
            distance = similarities[n, n] + similarities[other, other] - 2 * similarities[n, other]
            if bounds[other] == bounds[n] and distance < _TOLERANCE:
                total = total + duals[other]
                copies = copies + 1
        shared[n] = total / copies
    return shared
