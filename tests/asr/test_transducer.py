"""The transducer's beam and its word lattice, against every path of a small random model."""

from collections import Counter

import numpy as np
import pytest
from scipy.special import expit, log_softmax

from stddb.asr.transducer import Matrix, TokenBeam, Transducer, token_lattice
from stddb.asr.word_lattice import word_lattice
from stddb.methods.lattice.graph import Lattice

WIDTH, TOKENS = 5, 2


def random_model(random):
    def matrix(inputs, outputs):
        codes = random.integers(-127, 128, (inputs, outputs), np.int8)
        return Matrix(codes, np.full(outputs, 0.006, "f"), random.normal(size=outputs).astype("f"))

    joint = matrix(WIDTH, TOKENS + 1 + 3)
    joint.biases[TOKENS + 1] = -60  # no duration of 0, so that there are few paths
    lstms = [matrix(2 * WIDTH, 4 * WIDTH) for _ in range(2)]
    embeddings = random.normal(size=(TOKENS + 1, WIDTH)).astype("f")
    return Transducer(embeddings, *lstms, matrix(WIDTH, WIDTH), joint)


def product(matrix, values):
    return values @ (matrix.codes * matrix.scales) + matrix.biases


def predicted(model, text):
    hidden, cells = np.zeros((2, 2, WIDTH))
    for token in (TOKENS, *text):
        values = model.embeddings[token]
        for n, matrix in enumerate((model.lstm0, model.lstm1)):
            i, f, g, o = np.split(product(matrix, np.append(values, hidden[n])), 4)
            cells[n] = expit(f) * cells[n] + expit(i) * np.tanh(g)
            values = hidden[n] = expit(o) * np.tanh(cells[n])
    return product(model.projection, values)


def every_text(model, encoded, skip_costs, frame=0, text=(), weight=1.0):
    if frame >= len(encoded):
        return Counter({text: weight})
    logits = product(model.joint, (encoded[frame] + predicted(model, text)).clip(0))
    tokens, durations = log_softmax(logits[: TOKENS + 1]), log_softmax(logits[TOKENS + 1 :])
    found = Counter()
    for token in range(TOKENS + 1):
        for step in (1, 2):
            cost = skip_costs[frame : frame + step].sum() * (token == TOKENS)
            own = weight * np.exp(tokens[token] + durations[step] - cost)
            longer = text if token == TOKENS else (*text, token)
            found.update(every_text(model, encoded, skip_costs, frame + step, longer, own))
    return found


def texts_in(lattice, node=0, text=(), chance=1.0):
    arcs = np.flatnonzero(lattice.sources == node)
    found = Counter() if len(arcs) else Counter({text: chance})
    for arc in arcs:
        longer = (*text, lattice.labels[arc]) if lattice.labels[arc] else text
        found.update(
            texts_in(lattice, lattice.targets[arc], longer, chance * lattice.choices()[arc])
        )
    return found


@pytest.mark.parametrize("seed", range(8))
def test_a_wide_beam_gives_every_text_its_probability(seed):
    random = np.random.default_rng(seed)
    model = random_model(random)
    encoded, speech = random.normal(size=(4, WIDTH)).astype("f"), random.random(4)
    expected = every_text(model, encoded, 0.7 * speech)
    found = texts_in(token_lattice(model, encoded, speech, TokenBeam(25.0, 10_000, 0.7)))
    for text, weight in expected.items():
        labels = tuple(token + 1 for token in text)
        assert found[labels] == pytest.approx(weight / expected.total(), abs=1e-4)


def test_a_model_that_never_moves_on_is_made_to():
    model = random_model(np.random.default_rng(0))
    model.joint.biases[:] = [60, 0, 0, 60, 0, 0]
    lattice = token_lattice(model, np.zeros((3, WIDTH), "f"), np.zeros(3), TokenBeam())
    assert (lattice.times_ms[-1], len(lattice.labels) < 100) == (3, True)


def test_pieces_become_words_and_punctuation_does_not_divide_a_posterior():
    texts = ["", "\u2581The", "\u2581light", "\u2581white", "house", "."]
    arcs = [
        (0, 1, 1, 1),
        (1, 2, 2, 0.7),
        (1, 2, 3, 0.3),
        (2, 3, 4, 1),
        (3, 4, 5, 0.6),
        (3, 4, 0, 0.4),
    ]
    times_ms = np.array([0, 240, 480, 800, 1600])
    words, lattice = word_lattice(Lattice(times_ms, *map(np.array, zip(*arcs, strict=True))), texts)
    assert [word[1:5] for word in words] == [(0, 0.24, "The", 1), (0.24, 0.8, "lighthouse.", 0.7)]
    assert texts_in(lattice) == pytest.approx(
        {("the", "lighthouse"): 0.7, ("the", "whitehouse"): 0.3}
    )
