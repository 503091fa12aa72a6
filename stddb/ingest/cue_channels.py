"""Put each part of a transcript on the channel in which it is said. Most formats do not tell."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import chain

import numpy as np

from stddb.formats.annotations import Cue
from stddb.ingest.cue_times import Part
from stddb.ingest.untimed import decoded_phones
from stddb.layers.corpus import Corpus
from stddb.phonetics.timed_words import Hypothesis, Word
from stddb.runtime.grouping import grouped
from stddb.transcripts.timing import spelt_out, tokens_of

_MARGIN_MS = 60
_PHONES_WEIGHT = 0.25  # of there being any phones, beside their being the right ones
_VOICE_WEIGHT = 0.5  # of where the same speaker usually is

Fits = dict[int, float]  # by channel


def on_their_channels(corpus: Corpus, recording_id: str, parts: Sequence[Part]) -> list[Part]:
    """Return the parts, moved. A file that tells two channels apart is believed."""
    tracks = corpus.tracks_of(recording_id)
    stated = {part.channel for part in parts}
    has_lattice = any(isinstance(part, Hypothesis) and part.lattice for part in parts)
    if (
        not tracks
        or has_lattice
        or (stated <= tracks.keys() and (len(stated) > 1 or stated != {1}))
    ):
        return list(parts)
    if len(tracks) == 1 and stated == tracks.keys():
        return list(parts)
    said: list[Cue | Word] = [
        own for part in parts for own in ([part] if isinstance(part, Cue) else part.words)
    ]
    fits = _fits(corpus, recording_id, said)
    usual: defaultdict[str | None, Counter[int]] = defaultdict(Counter)
    for own, fit in zip(said, fits, strict=True):
        usual[own.speaker][max(fit, key=fit.__getitem__)] += len(own.text)

    def moved(own: Cue | Word, fit: Fits) -> Cue | Word:
        shares = usual[own.speaker]
        weight = _VOICE_WEIGHT / max(1, shares.total()) * (own.speaker is not None)
        heard = [channel for channel in fit if fit[channel]] or list(fit)
        return own._replace(channel=max(heard, key=lambda n: fit[n] + weight * shares[n]))

    placed = list(map(moved, said, fits))
    words = grouped((own.channel, own) for own in placed if isinstance(own, Word))
    return [
        *(own for own in placed if isinstance(own, Cue)),
        *(Hypothesis(channel, own) for channel, own in words.items()),
    ]


def _fits(corpus: Corpus, recording_id: str, said: Sequence[Cue | Word]) -> list[Fits]:
    """Return how well each channel's phones match each part."""
    tracks = corpus.tracks_of(recording_id)
    fits: list[Fits] = [dict.fromkeys(sorted(tracks), 0.0) for _ in said]
    if len(tracks) == 1 or not (corpus.settings.front_end and corpus.settings.front_end.has_phones):
        return fits
    language = corpus.language_of(recording_id)
    words = (spelt_out(tokens_of(own.text), corpus.settings.speller, language) for own in said)
    spelt = [list(chain.from_iterable(own)) for own in words]
    spans_ms = 1000 * np.array([(own.start_s, own.end_s) for own in said]).reshape(-1, 2)
    spans_ms[:, 0] -= _MARGIN_MS
    for channel, track in tracks.items():
        phones, starts_ms = decoded_phones(corpus, track)
        bounds = np.searchsorted(starts_ms, spans_ms).tolist()
        for fit, own, (low, high) in zip(fits, spelt, bounds, strict=True):
            if low < high:
                matcher = SequenceMatcher(None, own, phones[low:high].tolist(), autojunk=False)
                fit[channel] = matcher.ratio() + _PHONES_WEIGHT * min(
                    1, (high - low) / (len(own) or 1)
                )
    return fits
