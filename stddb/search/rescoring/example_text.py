"""Read what a spoken example says, so that it can also be searched as a typed term.

A lone word is hard to decode, so the words at its best hits are candidates too. The settings were
chosen by benchmarks/buried.py.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from stddb.acoustic.phone_states import Posteriors
from stddb.acoustic.spotting import spot
from stddb.acoustic.vocabulary import Vocabulary
from stddb.acoustic.word_decoder import NO_TERM, Beam, decode_words
from stddb.errors import StddbError
from stddb.features.quantise import restore_probabilities
from stddb.phonetics.language_model import english_cost
from stddb.phonetics.speller import Speller, Variant
from stddb.phonetics.words import split_words

# It is all one term, so words are few and none is broken.
_BEAM = Beam(14.0, 300, language=0.6, word_bonus=-4.0, skipped_frame=3.0, broken_word=12.0)
_UNEXPLAINED_NATS = 3.0  # for each frame of speech that a reading leaves out
_FAINTEST_VOTE = -2.0  # in nats, against the best hit


def decoded_texts(takes: Sequence[Posteriors], vocabulary: Vocabulary) -> list[str]:
    def decoded(take: Posteriors) -> str:
        whole = np.array([[0, len(take.phones)]])
        words = decode_words(take, whole, whole, vocabulary.arrays, NO_TERM, _BEAM).words
        return " ".join(vocabulary.words[word] for word in words[::-1, 1])

    return [decoded(take) for take in takes if len(take.spikes) and len(take.edges)]


def best_text(
    takes: Sequence[Posteriors],
    speller: Speller,
    decoded: Iterable[str],
    at_hits: Sequence[tuple[str, float]],
    language: str | None = None,
) -> str | None:
    """Return the text that best explains the takes. ``at_hits`` has texts with log odds."""
    best_logit = max((logit for _, logit in at_hits), default=0)
    votes = dict[str, float]()
    for text, logit in [*((text, -np.inf) for text in decoded), *at_hits]:
        plain = " ".join(split_words(text))
        votes[plain] = np.logaddexp(votes.get(plain, -np.inf), logit - best_logit)
    costs = {}
    for text, vote in votes.items():
        with suppress(StddbError):  # it is empty, or cannot be pronounced
            variants = speller.variants(text, [language] if language else [])
            misfit = sum(min(_misfit(take, variant) for variant in variants) for take in takes)
            costs[text] = misfit + sum(map(english_cost, text.split())) - max(vote, _FAINTEST_VOTE)
    return min(costs, key=costs.__getitem__, default=None)


def _misfit(take: Posteriors, variant: Variant) -> float:
    (cost,), (first,), (last,) = spot(
        take, variant.phones, variant.edges, np.array([[0, len(take.phones)]])
    )
    is_speech = restore_probabilities(take.phones[:, 0]) < 0.5
    return float(cost + _UNEXPLAINED_NATS * (is_speech.sum() - is_speech[first : last + 1].sum()))
