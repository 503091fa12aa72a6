"""Words from posteriors: CTC beam search through a lexicon tree, with a trigram model.

The same search weighs a term against its rivals. The term is then one more word, which may be said
only at one place. Paths that take it and paths that do not each have a beam of their own, so that
both reach the end of the window and can be compared there.
"""

from typing import Any, NamedTuple

import numpy as np

from stddb.acoustic.lexicon_tree import LexiconTree
from stddb.acoustic.phone_states import Posteriors
from stddb.features.quantise import STEPS_PER_NAT
from stddb.phonetics.language_model import NO_WORD, Trigrams, word_cost
from stddb.runtime.arrays import Array, Floats, Ints, inner_kernel, kernel

_RIVAL, _IN_TERM, _AFTER_TERM = range(3)
_BETWEEN_WORDS = -1  # in place of a node
_ROOM = 1024  # for the tokens made in one frame; a power of two
_FREE_START = 10  # frames in which a path may begin, since a window may open within a word
SLACK = 3  # frames by which the term may stray from its place

_TOKEN = np.dtype(
    [
        ("cost", np.float32),
        ("language_cost", np.float32),  # the language model's part, unweighted
        ("node", np.int32),
        ("previous", np.int32),  # the last two words, as the language model knows them
        ("earlier", np.int32),
        ("stage", np.int16),
        ("phone", np.int16),  # whose spike is going on; 0 in a blank
        ("word", np.int32),  # that it has just ended, until that is traced
        ("start", np.int32),  # the frame at which its latest word began
        ("trace", np.int32),  # the row of its last word
    ]
)


class Beam(NamedTuple):
    """In nats, or as weights beside the spike head's 1. Chosen on held-out training speakers."""

    width: float = 9.0
    most_tokens: int = 30
    language: float = 0.45
    frame: float = 0.2
    edge: float = 0.5
    word_bonus: float = 0.5
    most_nats: float = 9.0  # that one frame can cost
    context_gain: float = 4.0  # the most that a word is expected to gain from its n-gram
    skipped_frame: float = 0.4  # before a path begins
    broken_word: float = 4.0  # to leave a word unfinished, for the term or at the window's end


class WordArrays(NamedTuple):
    """Lexicon trees laid end to end. Words from ``len(trigrams.costs)`` on have no n-grams."""

    tree: LexiconTree
    roots: Ints
    trigrams: Trigrams


class SoughtTerm(NamedTuple):
    """Its tree's costs are those of its pronunciations, with its prior."""

    tree: LexiconTree
    first_word: int  # as the language model knows it, or NO_WORD
    endings: Ints  # (readings, 3): the last words of each way to write it; NO_WORD is any


NO_TERM = SoughtTerm(LexiconTree.of([]), NO_WORD, np.zeros((0, 3), np.int64))


class Decoded(NamedTuple):
    """Of each window: column 0 is the best path without the term, and 1 the best with it."""

    costs: Floats  # (windows, 2); infinite where there is no such path
    language_costs: Floats
    words: Ints  # (words, 4): of the paths without it, the window, word, first and last frame


class _Frontier(NamedTuple):
    """The tokens being made for one frame."""

    tokens: Array
    slots: Ints  # a hash table of their places
    size: Ints  # (1,)
    bounds: Floats  # (2,): the most cost that is in the beam, without the term and with it
    least: Floats  # room for the costs of the tokens that pruning keeps, and one more


@kernel
def decode_words(
    posteriors: Posteriors,
    windows: Ints,
    places: Ints,
    vocabulary: WordArrays,
    term: SoughtTerm,
    beam: Beam,
) -> Decoded:
    """Decode each window's words.

    ``windows``, and the term's ``places`` in them, are (n, 2) ranges of frames.
    """
    costs = np.full((len(windows), 2), np.inf)
    language_costs = np.zeros((len(windows), 2))
    tokens = np.zeros(_ROOM + 1, _TOKEN)
    words = [(0, 0, 0, 0)]
    frontier = _Frontier(
        np.zeros(_ROOM + 1, _TOKEN),
        np.empty(2 * _ROOM, np.int16),
        np.zeros(1, np.int64),
        np.zeros(2),
        np.zeros(beam.most_tokens + 1),
    )
    for n in range(len(windows)):
        first = windows[n, 0]
        count = 0
        trace = [(0, 0, 0, 0)]
        for t in range(first, windows[n, 1]):
            if t == first or t < min(first + _FREE_START, places[n, 0] - SLACK):
                _begin(tokens[count], beam.skipped_frame * (t - first))
                count += 1
            _advance(tokens[:count], frontier, posteriors, t, places[n], vocabulary, term, beam)
            count = _prune(frontier, tokens, trace, t, beam)
        row = 0
        for token in tokens[:count]:
            side = min(token.stage, 1)
            cost = token.cost + beam.broken_word * (token.node != _BETWEEN_WORDS)
            if token.stage != _IN_TERM and cost < costs[n, side]:
                costs[n, side] = cost
                language_costs[n, side] = token.language_cost
                row = row if side else token.trace
        while row:
            word, start, end, row = trace[row]
            words.append((n, word, start, end))
    return Decoded(costs, language_costs, np.array(words)[1:])


@inner_kernel
def _begin(token: Any, cost: float) -> None:
    token.cost = cost
    token.language_cost = 0
    token.node = _BETWEEN_WORDS
    token.stage = _RIVAL
    token.previous = NO_WORD
    token.earlier = NO_WORD
    token.word = NO_WORD
    token.phone = 0
    token.trace = 0


@inner_kernel
def _advance(
    tokens: Array,
    frontier: _Frontier,
    posteriors: Posteriors,
    t: int,
    place: Ints,
    vocabulary: WordArrays,
    term: SoughtTerm,
    beam: Beam,
) -> None:
    """Advance the tokens by one frame.

    Each token rests, or goes on with its spike, or begins another phone.
    """
    spikes = posteriors.spikes[t]
    most = beam.most_nats * STEPS_PER_NAT
    for slot in range(len(frontier.slots)):
        frontier.slots[slot] = -1
    frontier.size[0], frontier.bounds[0], frontier.bounds[1] = 0, np.inf, np.inf
    is_near = place[0] - SLACK <= t < place[1] + SLACK
    cheapest = most
    for phone in range(1, len(spikes)):
        cheapest = min(cheapest, spikes[phone])
    for k in range(len(tokens)):
        side = min(tokens[k].stage, 1)
        rest = min(spikes[0], most) / STEPS_PER_NAT
        if tokens[k].stage != _IN_TERM or is_near:
            frontier.bounds[side] = min(frontier.bounds[side], tokens[k].cost + rest + beam.width)
    for k in range(len(tokens)):
        if tokens[k].stage != _IN_TERM or is_near:
            for phone in range(0, tokens[k].phone + 1, max(1, tokens[k].phone)):
                made = _copied(frontier, tokens, k)
                made.cost = made.cost + min(spikes[phone], most) / STEPS_PER_NAT
                made.phone = phone
                _offer(frontier, beam)
    for k in range(len(tokens)):
        token = tokens[k]
        if token.stage == _IN_TERM:
            if is_near:
                _extend_term(tokens, k, token.node, frontier, posteriors, t, vocabulary, term, beam)
            continue
        if is_near and token.stage == _RIVAL and t <= (place[0] + place[1]) // 2:
            _extend_term(tokens, k, 0, frontier, posteriors, t, vocabulary, term, beam)
        if token.cost + cheapest / STEPS_PER_NAT > frontier.bounds[min(token.stage, 1)]:
            continue
        barred = term.endings[: len(term.endings) * (is_near and token.stage == _RIVAL)]
        for root in vocabulary.roots[: len(vocabulary.roots) if token.node < 0 else 1]:
            node = root if token.node == _BETWEEN_WORDS else token.node
            _extend_word(tokens, k, node, frontier, posteriors, t, vocabulary, barred, beam)


@inner_kernel
def _extend_word(
    tokens: Array,
    k: int,
    node: int,
    frontier: _Frontier,
    posteriors: Posteriors,
    t: int,
    vocabulary: WordArrays,
    barred: Ints,
    beam: Beam,
) -> None:
    token = tokens[k]
    tree = vocabulary.tree
    trigrams = vocabulary.trigrams
    room = frontier.bounds[min(token.stage, 1)] - token.cost
    reach = 255 if room > beam.most_nats else int(room * STEPS_PER_NAT)
    for child in range(tree.children[node], tree.children[node + 1]):
        phone, word = tree.phones[child], tree.words[child]
        if posteriors.spikes[t, phone] > reach or phone == token.phone:
            continue
        cost = token.cost + _onset(posteriors, t, phone, tree.edges[child], beam)
        has_ngrams = 0 <= word < len(trigrams.costs)
        added = tree.lookahead[child]
        hope = beam.language * (added - tree.lookahead[node] - beam.context_gain * has_ngrams)
        if cost + max(0, hope) > frontier.bounds[min(token.stage, 1)]:
            continue
        if word != NO_WORD and _is_among(barred, token.earlier, token.previous, word):
            continue
        if has_ngrams:
            added = word_cost(trigrams, word, token.previous, token.earlier)
        added -= tree.lookahead[node]
        made = _copied(frontier, tokens, k)
        made.cost = cost + beam.language * added
        made.language_cost = token.language_cost + added
        made.node = child
        made.phone = phone
        made.start = t if token.node == _BETWEEN_WORDS else token.start
        if word != NO_WORD:
            made.cost = made.cost - beam.word_bonus
            made.node = _BETWEEN_WORDS
            made.word = word
            made.earlier = token.previous if has_ngrams else NO_WORD
            made.previous = word if has_ngrams else NO_WORD
        _offer(frontier, beam)


@inner_kernel
def _extend_term(
    tokens: Array,
    k: int,
    node: int,
    frontier: _Frontier,
    posteriors: Posteriors,
    t: int,
    vocabulary: WordArrays,
    term: SoughtTerm,
    beam: Beam,
) -> None:
    """Extend a token within the term.

    Of the language model, the term takes only how well it suits its context, not its rarity.
    """
    token = tokens[k]
    tree = term.tree
    trigrams = vocabulary.trigrams
    for child in range(tree.children[node], tree.children[node + 1]):
        phone = tree.phones[child]
        added = tree.lookahead[child] - tree.lookahead[node]
        cost = token.cost + _onset(posteriors, t, phone, tree.edges[child], beam)
        if phone == token.phone or cost > frontier.bounds[1]:
            continue
        if node == 0 and token.node != _BETWEEN_WORDS:
            cost += beam.broken_word
        elif node == 0 and term.first_word != NO_WORD:
            added += word_cost(trigrams, term.first_word, token.previous, token.earlier)
            added -= trigrams.costs[term.first_word]
        made = _copied(frontier, tokens, k)
        made.cost = cost + beam.language * added
        made.language_cost = token.language_cost + added
        made.node = child
        made.phone = phone
        made.stage = _IN_TERM
        made.earlier = NO_WORD
        made.previous = NO_WORD
        if tree.words[child] != NO_WORD:
            made.cost = made.cost - beam.word_bonus
            made.node = _BETWEEN_WORDS
            made.stage = _AFTER_TERM
            if term.first_word != NO_WORD:
                made.earlier, made.previous = term.endings[0, 1], term.endings[0, 2]
        _offer(frontier, beam)


@inner_kernel
def _onset(posteriors: Posteriors, t: int, phone: int, edge: int, beam: Beam) -> float:
    steps = posteriors.spikes[t, phone] + beam.frame * posteriors.phones[t, phone]
    return min(steps / STEPS_PER_NAT, beam.most_nats) + (
        beam.edge / STEPS_PER_NAT * posteriors.edges[t, edge]
    )


@inner_kernel
def _is_among(endings: Ints, earlier: int, previous: int, word: int) -> bool:
    for n in range(len(endings)):
        first, second, last = endings[n, 0], endings[n, 1], endings[n, 2]
        if last == word and (second < 0 or second == previous) and (first < 0 or first == earlier):
            return True
    return False


@inner_kernel
def _copied(frontier: _Frontier, tokens: Array, k: int) -> Any:
    """Return a copy of a token in the frontier's next place, to be changed and then offered."""
    frontier.tokens[frontier.size[0]] = tokens[k]
    return frontier.tokens[frontier.size[0]]


@inner_kernel
def _offer(frontier: _Frontier, beam: Beam) -> None:
    """Keep the token in the next place, unless it is beyond the beam or has a cheaper twin."""
    count = frontier.size[0]
    made = frontier.tokens[count]
    side = min(made.stage, 1)
    if made.cost > frontier.bounds[side]:
        return
    frontier.bounds[side] = min(frontier.bounds[side], made.cost + beam.width)
    slot = made.node * 7919 + made.previous * 104_729 + made.earlier * 31 + made.phone * 613
    slot &= 2 * _ROOM - 1
    while frontier.slots[slot] >= 0:
        held = frontier.slots[slot]
        slot = (slot + 1) & (2 * _ROOM - 1)
        twin = frontier.tokens[held]
        is_alike = twin.node == made.node and twin.phone == made.phone and twin.stage == made.stage
        if is_alike and twin.previous == made.previous and twin.earlier == made.earlier:
            if made.cost < twin.cost:
                frontier.tokens[held] = made
            return
    if count < _ROOM:
        frontier.slots[slot] = count
        frontier.size[0] = count + 1


@kernel
def _prune(
    frontier: _Frontier, tokens: Array, trace: list[tuple[int, int, int, int]], t: int, beam: Beam
) -> int:
    """Move the best of the frontier to ``tokens``, tracing the words that they have just ended."""
    made = frontier.tokens[: frontier.size[0]]
    count = 0
    for side in range(2 * (len(made) > beam.most_tokens)):
        frontier.bounds[side] = min(frontier.bounds[side], _last_cost(made, side, frontier.least))
    for k in range(len(made)):
        token = made[k]
        if token.cost <= frontier.bounds[min(token.stage, 1)] and count < _ROOM:
            if token.word != NO_WORD:
                trace.append((int(token.word), int(token.start), t, int(token.trace)))
                token.word = NO_WORD
                token.trace = len(trace) - 1
            tokens[count] = token
            count = count + 1
    return count


@inner_kernel
def _last_cost(made: Array, side: int, least: Floats) -> float:
    """Return the last of a side's ``len(least)`` least costs.

    ``np.partition`` takes 7 s to compile.
    """
    for place in range(len(least)):
        least[place] = np.inf
    for token in made:
        place = len(least) - 1
        if min(token.stage, 1) == side and token.cost < least[place]:
            while place and token.cost < least[place - 1]:
                least[place] = least[place - 1]
                place = place - 1
            least[place] = token.cost
    return least[-1]
