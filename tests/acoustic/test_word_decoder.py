"""The language model against pocketsphinx's, and the beam search against every sentence."""

import math
from itertools import groupby, product

import numpy as np
import pytest
from pocketsphinx import Config, LogMath, NGramModel

from stddb.acoustic.lexicon_tree import LexiconEntry, LexiconTree
from stddb.acoustic.phone_states import Posteriors
from stddb.acoustic.windows import overlapping_windows
from stddb.acoustic.word_decoder import Beam, SoughtTerm, WordArrays, decode_words
from stddb.phonetics.language_model import NO_WORD, english_language_model, word_cost

SAID = {"the": (1,), "sand": (2, 1), "and": (2, 3), "thousand": (1, 2, 1), "send": (2, 1)}
SAID_WORDS = [*SAID, "lighthouse", "aardvark", "zurich"]
WIDE = Beam(width=1e6, most_tokens=1000, most_nats=99, broken_word=1e4)


@pytest.fixture(scope="module")
def reference():
    model = NGramModel(config := Config(), LogMath(), config["lm"])
    return lambda *words: -model.prob(list(reversed(words[-3:]))) * math.log(1.0001)


def test_trigram_costs_equal_pocketsphinxs(reference):
    model, random = english_language_model(), np.random.default_rng(0)
    common = [model.words[n] for n in np.argsort(model.trigrams.costs)[1:25]]
    for _ in range(500):
        words = [random.choice(common if random.random() < 0.8 else SAID_WORDS) for _ in range(3)]
        words = [str(word) for word in words[random.integers(3) :]]
        numbers = [model.numbers[word] for word in reversed(words)] + [NO_WORD] * 2
        assert word_cost(model.trigrams, *numbers[:3]) == pytest.approx(reference(*words), abs=0.01)


def sound_cost(posteriors, words):
    """The best of every way to lay the words' spikes over the frames."""
    wanted = [
        pair
        for w in words
        for pair in zip(SAID[w], LexiconEntry.of(0, SAID[w], 0).edges, strict=True)
    ]
    best = math.inf
    for path in product(range(4), repeat=len(posteriors.spikes)):
        if [phone for phone, _ in groupby(path) if phone] == [phone for phone, _ in wanted]:
            onsets = [
                t for t, phone in enumerate(path) if phone and (t == 0 or path[t - 1] != phone)
            ]
            steps = sum(int(posteriors.spikes[t, phone]) for t, phone in enumerate(path))
            for t, (phone, edge) in zip(onsets, wanted, strict=True):
                steps += (
                    WIDE.frame * posteriors.phones[t, phone] + WIDE.edge * posteriors.edges[t, edge]
                )
            best = min(best, steps / 16)
    return best


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_best_sentence_with_the_term_and_without(reference, seed):
    random, model = np.random.default_rng(seed), english_language_model()
    posteriors = Posteriors(*random.integers(0, 60, (3, 4, 4), np.uint8))
    posteriors.spikes[:, 0] += 150
    entries = [LexiconEntry.of(model.numbers[w], said, reference(w)) for w, said in SAID.items()]
    tree = LexiconTree.of(entries[:3]).beside(LexiconTree.of(entries[3:]))
    roots = np.array([0, len(LexiconTree.of(entries[:3]).phones) + 1])
    sand = model.numbers["sand"]
    term = SoughtTerm(
        LexiconTree.of([LexiconEntry.of(0, SAID["sand"], 7.0)]), sand, np.array([[-1, -1, sand]])
    )
    span, place = np.array([[0, 4]]), np.array([[0, 8]])
    found = decode_words(
        posteriors, span, place, WordArrays(tree, roots, model.trigrams), term, WIDE
    )

    def cost(words):
        language = 0.0
        for n in range(len(words)):
            since = words.index("sand") if "sand" in words[:n] else 0  # the term ends the history
            language += reference(*words[since : n + 1])
        language += 7.0 - reference("sand") if "sand" in words else 0
        return (
            sound_cost(posteriors, words) + WIDE.language * language - WIDE.word_bonus * len(words)
        )

    sentences = [
        s for n in range(4) for s in product(SAID, repeat=n) if sum(len(SAID[w]) for w in s) < 5
    ]
    rival = min((s for s in sentences if "sand" not in s), key=cost)
    with_term = min(cost(s) for s in sentences if s.count("sand") == 1)
    assert found.costs[0] == pytest.approx([cost(rival), with_term], abs=0.02)
    assert tuple(model.words[word] for word in found.words[::-1, 1]) == rival


@pytest.mark.parametrize("frames", [1, 5, 99, 110, 111, 250, 1000])
def test_windows_cover_each_frame_once_and_part_at_pauses(frames):
    powers = np.ones(frames)
    powers[113:119] = 0
    windows = overlapping_windows(powers, 100, 10)
    kept = [np.arange(start, end)[own] for start, end, own in windows]
    assert np.concatenate(kept).tolist() == list(range(frames))
    assert max(end - start for start, end, _ in windows) <= 160
    assert all(own[0] - start == 10 for (start, *_), own in zip(windows[1:], kept[1:], strict=True))
    assert frames != 1000 or 113 <= kept[1][0] < 119
