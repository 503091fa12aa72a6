"""Beam search for a token-and-duration transducer (Xu and others, arXiv:2304.06795).

Hypotheses that reach one frame with the same last tokens are merged, as in Prabhavalkar and others,
arXiv:2012.06749. So a narrow beam is not filled by old doubts, and its steps form a lattice.
"""

from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.graph import Lattice
from stddb.runtime.arrays import Floats, Ints, copy_into, inner_kernel, kernel

_TOKEN_BITS = 14
_CONTEXT_MASK = (1 << 3 * _TOKEN_BITS) - 1  # of the last three tokens
_MOST_STEPS_A_FRAME = 20  # after which each must move on
_NEGLIGIBLE = 16.0  # nats below the best logit
_OUTPUT = 4  # the row of a predictor's state that goes to the joint; before it, those of the LSTMs


class Matrix(NamedTuple):
    codes: Ints  # int8, (inputs, outputs)
    scales: Floats
    biases: Floats


class Transducer(NamedTuple):
    """The joint scores each token, then the blank, then durations of 0, 1, 2 ... frames."""

    embeddings: Floats  # the last is the blank's, with which every text begins
    lstm0: Matrix  # of its input and its last output; the gates are in PyTorch's order
    lstm1: Matrix
    projection: Matrix
    joint: Matrix


class TokenBeam(NamedTuple):
    nats: float = 4.0  # below the best hypothesis
    width: int = 4
    skip_cost: float = 0.25  # of a blank, in nats for each frame of speech that it passes over


def token_lattice(model: Transducer, encoded: Floats, speech: Floats, beam: TokenBeam) -> Lattice:
    """Decode one clip. Times are in frames, and a label is its token plus one, or 0 for a blank.

    Args:
        encoded: the encoder's output, (frames, width), projected for the joint.
        speech: each frame's probability of speech, by another model. Left to itself, a transducer
            is apt to pass over whole sentences.
    """
    skip_costs = np.append(0, np.cumsum(beam.skip_cost * speech, dtype=float))
    order, frames, arcs, scores = _search(model, encoded, skip_costs, beam)
    numbers = np.full(len(frames), -1)
    numbers[order] = np.arange(len(order))
    is_followed = numbers[arcs[:, 1]] >= 0
    sources, targets, tokens = arcs[is_followed].T
    labels = (tokens + 1) % len(model.embeddings)
    lattice = Lattice(frames[order], numbers[sources], numbers[targets], labels, scores)
    lattice = lattice.weighted(scores[is_followed])
    is_alive = lattice.posteriors > 0
    return Lattice._make([lattice.times_ms, *(column[is_alive] for column in lattice[1:])])


@kernel
def _search(
    model: Transducer, encoded: Floats, skip_costs: Floats, beam: TokenBeam
) -> tuple[Ints, Ints, Ints, Floats]:
    """Return the nodes that were expanded, all nodes' frames, the arcs, and their log scores."""
    blank = len(model.embeddings) - 1
    end = len(encoded)
    logits = np.empty(len(model.joint.biases), np.float32)
    states = [np.zeros((_OUTPUT + 1, encoded.shape[1]), np.float32)]
    histories = [(-1, -1)]  # of each state: the one before it, and the token between them
    # Of each node: its frame and last tokens, its score, and the history of its best way in.
    keys = [(0, 0)]
    totals = [0.0]
    ways = [(0.0, 0, blank)]
    waiting = [0]
    order = [0][:0]
    arcs = [(0, 0, 0)][:0]
    scores = [0.0][:0]
    steps = np.zeros(end + 1, np.int64)
    while waiting:
        node = waiting.pop(_earliest(waiting, keys, totals))
        frame, context = keys[node]
        best = totals[node]
        better = 0
        for other in waiting:
            best = max(best, totals[other])
            better += totals[other] > totals[node]
        if better >= beam.width or totals[node] < best - beam.nats:
            continue
        order.append(node)
        if frame == end:
            break
        history = ways[node][1:]
        state = _state_after(model, history, histories, states)
        _joint(model, encoded[frame], states[state][_OUTPUT], logits)
        tokens = logits[: blank + 1]
        durations = logits[blank + 1 :]
        top_token = _log_softmax(tokens)
        top_duration = _log_softmax(durations)
        least = max(top_token + top_duration, best - totals[node]) - beam.nats
        least = min(least, top_token + top_duration)
        steps[frame] += 1
        for token in range(blank + 1):
            if tokens[token] + top_duration < least:
                continue
            must_move = token == blank or steps[frame] > _MOST_STEPS_A_FRAME
            for duration in range(len(durations)):
                score = float(tokens[token] + durations[duration])
                if score < least:
                    continue
                key = min(frame + max(duration, int(must_move)), end), context
                if token == blank:
                    score -= skip_costs[key[0]] - skip_costs[frame]
                way = totals[node] + score, history[0], history[1]
                if token != blank:
                    key = key[0], (context << _TOKEN_BITS | token + 1) & _CONTEXT_MASK
                    way = way[0], state, token
                target = _reached(
                    (end, 0) if key[0] == end else key, way, waiting, keys, totals, ways
                )
                arcs.append((node, target, token))
                scores.append(score)
    return np.array(order), np.array(keys)[:, 0], np.array(arcs), np.array(scores)


@kernel
def _earliest(waiting: list[int], keys: list[tuple[int, int]], totals: list[float]) -> int:
    """Return the place of the best among the nodes of the first frame."""
    first = 0
    for n, node in enumerate(waiting):
        if (keys[node][0], -totals[node]) < (keys[waiting[first]][0], -totals[waiting[first]]):
            first = n
    return first


@kernel
def _reached(
    key: tuple[int, int],
    way: tuple[float, int, int],
    waiting: list[int],
    keys: list[tuple[int, int]],
    totals: list[float],
    ways: list[tuple[float, int, int]],
) -> int:
    """Add a way into a waiting node, or into a new one, and return that node."""
    for node in waiting:
        if keys[node] == key:
            totals[node] = np.logaddexp(totals[node], way[0])
            if way[0] > ways[node][0]:
                ways[node] = way
            return node
    waiting.append(len(keys))
    keys.append(key)
    totals.append(way[0])
    ways.append(way)
    return len(keys) - 1


@kernel
def _state_after(
    model: Transducer,
    history: tuple[int, int],
    histories: list[tuple[int, int]],
    states: list[Floats],
) -> int:
    """Return the number of the predictor's state after one more token. Each is computed once."""
    for number in range(len(histories) - 1, history[0], -1):
        if histories[number] == history:
            return number
    state = states[history[0]].copy()
    _lstm(model.lstm0, model.embeddings[history[1]], state[0], state[1])
    _lstm(model.lstm1, state[0], state[2], state[3])
    _product(model.projection, state[2], state[_OUTPUT])
    states.append(state)
    histories.append(history)
    return len(states) - 1


@kernel
def _lstm(matrix: Matrix, inputs: Floats, hidden: Floats, cells: Floats) -> None:
    width = len(hidden)
    both = np.empty(2 * width, np.float32)
    copy_into(both, inputs)
    copy_into(both[width:], hidden)
    gates = np.empty(4 * width, np.float32)
    _product(matrix, both, gates)
    for n in range(width):
        candidate = 2 * _sigmoid(2 * gates[2 * width + n]) - 1
        cells[n] = _sigmoid(gates[width + n]) * cells[n] + _sigmoid(gates[n]) * candidate
        hidden[n] = _sigmoid(gates[3 * width + n]) * (2 * _sigmoid(2 * cells[n]) - 1)


@kernel
def _joint(model: Transducer, frame: Floats, predicted: Floats, logits: Floats) -> None:
    active = np.empty(len(frame), np.float32)
    for n in range(len(frame)):
        active[n] = max(frame[n] + predicted[n], 0)
    _product(model.joint, active, logits)


@kernel
def _product(matrix: Matrix, inputs: Floats, outputs: Floats) -> None:
    """Multiply four rows at a time, and pass over zeros, of which the joint's input has many."""
    rows = np.zeros(len(inputs) + 3, np.int64)
    values = np.zeros(len(inputs) + 3, np.float32)
    count = 0
    for row in range(len(inputs)):
        if inputs[row] != 0:
            rows[count] = row
            values[count] = inputs[row]
            count += 1
    for n in range(len(outputs)):
        outputs[n] = 0
    codes = matrix.codes
    for k in range(0, count, 4):
        a = codes[rows[k]]
        b = codes[rows[k + 1]]
        c = codes[rows[k + 2]]
        d = codes[rows[k + 3]]
        p = values[k]
        q = values[k + 1]
        r = values[k + 2]
        s = values[k + 3]
        for n in range(len(outputs)):
            outputs[n] += (p * a[n] + q * b[n]) + (r * c[n] + s * d[n])
    for n in range(len(outputs)):
        outputs[n] = outputs[n] * matrix.scales[n] + matrix.biases[n]


@kernel
def _log_softmax(logits: Floats) -> float:
    """Normalise them in place, and return the highest."""
    top = logits.max()
    total = 0.0
    for logit in logits:
        if logit > top - _NEGLIGIBLE:
            total += np.exp(logit - top)
    shift = np.float32(top + np.log(total))
    for n in range(len(logits)):
        logits[n] -= shift
    return top - shift


@inner_kernel
def _sigmoid(value: float) -> float:
    return 1 / (1 + np.exp(np.float32(-value)))
