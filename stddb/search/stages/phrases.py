"""The stages of a typed term that has several words.

A phrase is sought by parts of it, since it may be too long for the sieve or have a pause in it.
The constants were chosen by benchmarks/phrases.py.
"""

import numpy as np

from stddb.layers.shard_rows import Layer
from stddb.methods.lattice.arcs import LONGEST_BREATH_MS
from stddb.phonetics.numbers import is_number_word
from stddb.phonetics.speller import Variant
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import logit
from stddb.search.candidates.sieve import sifted
from stddb.search.candidates.suffix_array import require_phones
from stddb.search.candidates.table import Candidates
from stddb.search.candidates.word_lattice import expected_counts
from stddb.search.rescoring.phrase_words import Phrase, timed_words_of, word_logits
from stddb.search.stages.context import Search
from stddb.search.term import Term

_MOST_SHORT_WORDS, _MOST_SHORT_PHONES = 3, 20  # that the calibration of terms still holds for
_ANCHOR_PHONES, _MOST_ANCHORS = 12, 6
_USUAL_PHONE_MS, _SLOW_PHONE_MS, _DRIFT_MS = 85, 140, 1500
_ALIGNED_PHONES = 3000  # of all the candidates of one search, at the usual depth
_GAIN_WEIGHT, _GAIN_A_PHONE, _PRIOR_LOGIT, _SUREST = 0.3, 1.8, -4.0, 9.0
_WORTH_WEIGHING, _MARGIN_MS = -5.0, 150


def is_long(term: Term) -> bool:
    return term.word_count > _MOST_SHORT_WORDS or (
        term.word_count > 2 and len(term.variants[0].phones) > _MOST_SHORT_PHONES
    )


def transcript_phrase(search: Search, _: Candidates) -> Candidates:
    """Find the very words in the transcripts, scored by the mean confidence of two of them."""
    require_phones(search.scope.file)
    found = expected_counts(search.scope.searched, search.term.readings).best()
    confidences = found.scores.clip(max=1) ** (2 / search.term.word_count)
    return Candidates(found.scored((logit(confidences) + _SUREST / 2).clip(max=_SUREST)))


def anchors(search: Search, found: Candidates) -> Candidates:
    """Add the places around parts of the phrase. Writes ``in_transcript``, false for those."""
    corpus, phones = search.scope.searched, len(search.term.variants[0].phones)
    if search.term.word_count < 2 or not corpus.shards[Layer.PHONES]:
        return found
    count, parts = max(search.count // 3, 30), []
    for variant, before, after in _anchors(search.once(_phrase)):
        hits = sifted(corpus, [variant], count).take(slice(count))
        starts_ms, ends_ms = hits.starts_ms - _reach_ms(before), hits.ends_ms + _reach_ms(after)
        origins_ms = hits.starts_ms - _USUAL_PHONE_MS * before
        parts.append((hits._replace(starts_ms=starts_ms.clip(0), ends_ms=ends_ms), origins_ms))
    places = Hits.joined(hits for hits, _ in parts)
    if is_long(search.term):
        origins_ms = np.concatenate([origins for _, origins in parts]).clip(0)
        near = places._replace(
            starts_ms=origins_ms, ends_ms=origins_ms + _DRIFT_MS + _USUAL_PHONE_MS * phones // 2
        )
        leaders = near.leaders()
        votes = np.bincount(leaders, places.scores - places.scores.min(initial=0) + 1, places.size)
        most = max(search.options["top_k"], _ALIGNED_PHONES // phones, search.count // 8)
        places = places.take(
            np.argsort(-votes, kind="stable")[: min(most, len(np.unique(leaders)))]
        )
    in_transcript = found.columns.get("in_transcript", np.ones(found.size, bool))
    return Candidates(Hits.joined([found.places, places])).with_columns(
        {"in_transcript": in_transcript}, slice(found.size)
    )


def phrase_alignment(search: Search, found: Candidates) -> Candidates:
    """Time a long phrase at each place, and score it by its gain over filler."""
    corpus, phrase = search.scope.searched, search.once(_phrase)
    if not (found.size and corpus.shards[Layer.PHONES]):
        return found
    timed = timed_words_of(corpus, phrase, found.places, _MARGIN_MS).places
    gains = timed.scores - _GAIN_A_PHONE * len(search.term.variants[0].phones)
    logits = np.minimum(_PRIOR_LOGIT + _GAIN_WEIGHT * gains, _SUREST)
    written = found.places.take(found.columns["in_transcript"])
    return Candidates(Hits.joined([written, timed.scored(logits)]).best())


def weakest_word(search: Search, found: Candidates) -> Candidates:
    """Hold each phrase's odds below those of its least likely word, given the others."""
    corpus, rows = search.scope.searched, np.flatnonzero(found.places.scores > _WORTH_WEIGHING)
    is_number = search.term.word_count == 1 and is_number_word(search.term.readings[0][0])
    if not (
        (search.term.word_count > 1 or is_number) and len(rows) and corpus.shards[Layer.PHONES]
    ):
        return found
    phrase, logits = search.once(_phrase), found.places.scores[rows]
    timed = timed_words_of(corpus, phrase, found.places.take(rows), _MARGIN_MS)
    ceilings = word_logits(corpus, phrase, timed).min(axis=1)
    # The term's rate will raise all its hits, but says nothing of which word was said at one.
    ceilings -= np.log(max(1, np.count_nonzero(logits > 0) / search.scope.share))
    return found.scored(-np.logaddexp(-logits, -ceilings), rows)


def _phrase(search: Search) -> Phrase:
    return Phrase.of(search.scope.file, search.term)


def _anchors(phrase: Phrase) -> list[tuple[Variant, int, int]]:
    """Return runs of whole words, spread over the phrase, each with its phones before and after."""
    said = [phrase.words[n].variants[0].phones for n in phrase.usual]
    ends, runs, first = np.cumsum(list(map(len, said))).tolist(), [], 0
    phones = np.concatenate(said)
    for end in ends:
        is_middle = end == min(ends[:-1] or ends, key=lambda cut: abs(2 * cut - len(phones)))
        if end == ends[-1] or (
            is_middle if len(phones) < 3 * _ANCHOR_PHONES else end - first >= _ANCHOR_PHONES
        ):
            runs.append(
                (Variant(phones[first:end], np.zeros(0, np.uint8)), first, len(phones) - end)
            )
            first = end
    return runs[:: -(-len(runs) // _MOST_ANCHORS)]


def _reach_ms(phones: int) -> int:
    return _SLOW_PHONE_MS * phones + LONGEST_BREATH_MS if phones else 0
