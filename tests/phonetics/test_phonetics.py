"""From any spelling to phones."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from stddb.errors import StddbError
from stddb.phonetics import cmudict, english, g2p, g2p_training
from stddb.phonetics.costs import feature_costs, learn_costs
from stddb.phonetics.speller import Speller
from stddb.phonetics.words import split_letters


def said(term, speller=None):
    speller = speller or Speller()
    return [" ".join(speller.phones[p] for p in v.phones) for v in speller.variants(term)]


def test_every_listed_variant_is_searched():
    assert set(said("tomato")) == {"T AH M EY T OW", "T AH M AA T OW"}


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("  New-York! ", "new york"),
        ("DON\u2019T", "don't"),
        ("cafe\u0301", "caf\u00e9"),
        ("caf\u00e9", "cafe"),
        ("\uff23\uff41\uff54", "cat"),
        ("rock & roll", "rock and roll"),
        ("light\u00adhouse", "lighthouse"),
    ],
)
def test_case_punctuation_and_composition_do_not_matter(typed, plain):
    assert said(typed) == said(plain)


@pytest.mark.parametrize(
    ("digits", "words"),
    [
        ("42", "forty two"),
        ("1965", "nineteen sixty five"),
        ("2005", "two thousand five"),
        ("1,200", "one thousand two hundred"),
        ("3.5", "three point five"),
        ("21st", "twenty first"),
        ("1960s", "nineteen sixties"),
        ("50%", "fifty percent"),
        ("$5", "five dollars"),
        ("007", "oh oh seven"),
        ("7:30", "seven thirty"),
    ],
)
def test_numbers_are_read_as_words(digits, words):
    assert said(words)[0] in said(digits)


@pytest.mark.parametrize(
    ("word", "phones"),
    [("glimp", "G L IH M P"), ("snorping", "S N AO R P IH NG"), ("xkcd", "EH K S K EY S IY D IY")],
)
def test_unlisted_words_are_guessed(word, phones):
    assert not cmudict.look_up(word)
    assert said(word)[0] == phones


def test_an_unclear_name_gets_several_guesses():
    assert len(said("zalewiro")) > 2


def test_a_lexicon_comes_before_the_dictionary():
    speller = Speller().with_lexicon({"reading": [("R", "EH", "D")], "st john": [("S", "IH", "N")]})
    assert said("Reading St. John", speller) == ["R EH D S IH N"]


def test_letters_serve_as_phones_with_their_marks():
    assert split_letters("\u025b\u0301b\u00e1") == ["\u025b\u0301", "b", "\u00e1"]
    speller = Speller(("sil", "a", "b", "\u00e1"), "letters")
    assert said("BA\u0301b\u00e0", speller) == ["b \u00e1 b a"]
    with pytest.raises(StddbError, match="cannot pronounce 'xyz'"):
        speller.variants("xyz")


def test_written_phones_may_have_stress_and_any_case():
    assert Speller().parse("k ae1 T") == ("K", "AE", "T")


def test_feature_costs_put_like_phones_close():
    number, costs = english.PHONES.index, feature_costs(english.PHONES).substitution
    assert costs[number("P"), number("B")] < costs[number("P"), number("Z")]
    assert costs[number("IY"), number("IH")] < costs[number("IY"), number("AA")]
    assert ((costs[1:, 1:] == 0) == np.eye(39)).all()


def test_a_networks_usual_error_becomes_cheap():
    costs = learn_costs(
        ("sil", "a", "b", "c"), [([1, 3], [2, 3])] * 2000 + [([1, 2, 3], [1, 2, 3])] * 4000
    )
    assert costs.substitution[1, 2] == 1  # 1.5 * ln(4000 / 2000), rounded
    assert costs.substitution[2, 1] > 5 < costs.substitution[1, 3]


@pytest.fixture(scope="module")
def small_model():
    sounds = {"a": ["A"], "b": ["B"], "x": ["K", "S"], "h": []}
    words = ["".join(w) for n in (2, 3, 4) for w in product(sounds, repeat=n) if set(w) != {"h"}]
    entries = [(word, tuple(p for letter in word for p in sounds[letter])) for word in words]
    return g2p_training.train([*entries, ("abba", ("E", "B", "A")), ("aa", ("E",))])


def test_letter_to_sound_learns_any_lexicon(small_model):
    assert small_model.guess("baxhab", 1)[0][0] == ("B", "A", "K", "S", "A", "B")


def test_the_beam_search_equals_scoring_every_graphone_string(small_model):
    model, grams = small_model, [()]
    for node, count in enumerate(model.child_counts):
        grams += [(*grams[node], model.graphones[len(grams) + n]) for n in range(count)]
    nodes = {gram: node for node, gram in enumerate(grams)}

    def cost(history, graphone):
        if (*history, graphone) in nodes:
            return int(model.costs[nodes[*history, graphone]])
        backoff = int(model.backoffs[nodes[history]]) if history in nodes else 0
        return backoff + cost(history[1:], graphone)

    letters = np.searchsorted(model.letters, [ord("a"), ord("b")])  # "ba", from its end
    totals = Counter()
    for path in product(*(range(*model.letter_starts[n : n + 2]) for n in letters)):
        whole = (0, *path, 0)
        steps = sum(cost(whole[:n], whole[n]) for n in range(1, len(whole)))
        phones = tuple(" ".join(model.sounds[list(path[::-1])]).split())
        totals[phones] += np.exp(-steps / g2p.COST_STEPS_PER_NAT)
    expected = {phones: weight / totals.total() for phones, weight in totals.items() if phones}
    assert len(expected) > 1
    assert dict(model.guess("ba", 99)) == pytest.approx(expected, abs=1e-4)


def test_expected_counts_equal_the_sum_over_every_alignment():
    table = np.random.default_rng(0).uniform(0.1, 1, (2, 4, 4))
    letters, phones = np.array([0, 1, 0]), np.array([1, 2, 3, 1])
    alignments = {}
    for sizes in (sizes for sizes in product(range(3), repeat=3) if sum(sizes) == 4):
        parts = np.split(phones, np.cumsum(sizes)[:-1])
        cells = tuple(
            (letter, *[*part, 0, 0][:2]) for letter, part in zip(letters, parts, strict=True)
        )
        alignments[cells] = np.prod([table[cell] for cell in cells])
    expected = np.zeros(table.shape)
    for cells, weight in alignments.items():
        for cell in cells:
            expected[cell] += weight / sum(alignments.values())
    best = np.zeros(3, np.int64)
    counts = g2p_training._expected_counts(letters, phones, np.array([[0, 0], [3, 4]]), table, best)
    assert counts.ravel() == pytest.approx(expected.ravel())
    assert best.tolist() == [
        np.ravel_multi_index(c, table.shape) for c in max(alignments, key=alignments.get)
    ]
