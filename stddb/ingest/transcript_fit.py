"""Judge whether a timed transcript is of the sound that it is said to be of."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import LCSseq

from stddb.ingest.untimed import decoded_phones
from stddb.layers.corpus import Corpus
from stddb.phonetics.normalisation import token_readings
from stddb.phonetics.timed_words import Word
from stddb.runtime.grouping import grouped

_RUN_S, _MOST_RUNS = 5, 40  # how much is compared at once, and how often
_SLACK_MS = 700  # by which subtitles are often out
_LEAST_PHONES = 30
_LEAST_GAIN = 0.08  # of the phones; chosen on five of the -dev sets


def fits_the_sound(corpus: Corpus, recording_id: str, words: Sequence[Word]) -> bool | None:
    """Return whether its phones match those heard better than they do backwards, which is chance.

    None means that there is too little to tell by.
    """
    gained = 0
    total = 0
    in_order = sorted(words, key=lambda word: word.start_s)
    tracks, language = corpus.tracks_of(recording_id), corpus.language_of(recording_id)
    for channel, said in grouped((word.channel, word) for word in in_order).items():
        heard, starts_ms = decoded_phones(
            corpus, tracks.get(channel, min(tracks.values(), default=0))
        )
        runs = list(grouped((word.start_s // _RUN_S, word) for word in said).values())
        for run in runs[:: len(runs) // _MOST_RUNS + 1] if tracks and len(heard) else ():
            text = " ".join(w for ways in token_readings([w.text for w in run]) for w in ways[0])
            spelt = [
                p for _, spelt in corpus.settings.speller.usual_words(text, language) for p in spelt
            ]
            bounds_ms = (
                1000 * run[0].start_s - _SLACK_MS,
                1000 * max(w.end_s for w in run) + _SLACK_MS,
            )
            near = heard[slice(*np.searchsorted(starts_ms, bounds_ms))].tolist()
            forwards, backwards = (
                LCSseq.similarity(list(map(int, phones)), near) for phones in (spelt, spelt[::-1])
            )
            gained = gained + forwards - backwards
            total = total + len(spelt)
    return gained >= _LEAST_GAIN * total if total >= _LEAST_PHONES else None
