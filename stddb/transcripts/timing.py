"""Give words their times, by aligning them with the sound. All text is timed here."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from stddb.acoustic import anchors
from stddb.acoustic.loose_alignment import Penalties, Placed, place_words
from stddb.features.quantise import restore_probabilities
from stddb.formats.annotations import LATEST_S, Cue
from stddb.formats.own_marks import NOT_TIMED
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import PHONE_POSTERIORS
from stddb.layers.language import spoken_language
from stddb.layers.places import Span, span_places
from stddb.layers.shard_rows import Layer
from stddb.phonetics.normalisation import token_readings
from stddb.phonetics.speller import Speller
from stddb.phonetics.timed_words import Hypothesis, Word
from stddb.runtime.arrays import Bools, Floats, Ints
from stddb.runtime.parallel import core_count, even_slices, parallel_map

# How far each kind of text is believed against the sound.
TYPESCRIPT = Penalties()  # with no times, and tidied
RECOGNISED = Penalties(filler=2.5, skip=6.0)
CUED = Penalties(filler=30.0, skip=1000.0, most=30.0)  # a person said that it is just there

_TOKEN = re.compile(r"[^\w\s]*(?:[{0}]\W*|[^{0}]+)".format("\u3041-\u30fa\u3400-\u9fff"))
_GUESSED_WORD_S = 0.4
_MOST_CELLS = 40_000_000  # frames times phones of one block, at a byte each
_ANCHOR_SPACING = 40  # phones; between nearer anchors, the aligner is better left free
_SWALLOWED_PHONES = 6  # so few may be said too quickly for the aligner to find
_LEAST_MS_A_PHONE = 25


def tokens_of(text: str) -> list[str]:
    """Split a text at its spaces, and between Chinese characters or kana."""
    return [part for token in text.split() for part in _TOKEN.findall(token) or [token]]


def spelt_out(texts: Sequence[str], speller: Speller, language: str | None) -> list[list[int]]:
    """Return each word's usual phones; none, if it cannot be pronounced."""
    spellings = (speller.usual_words(" ".join(ways[0]), language) for ways in token_readings(texts))
    return [[phone for _, phones in said for phone in phones.tolist()] for said in spellings]


def time_words(
    posteriorgram: Ints, spelt: Sequence[Sequence[int]], frame_ms: int, penalties: Penalties
) -> tuple[Ints, Ints]:
    """Return each word's first frame and its end; or -1, if the sound has no room for it.

    Args:
        posteriorgram: quantised costs, (frames, phones), with silence as phone 0.
        spelt: each word's phones.
    """
    firsts, ends = np.full((2, len(spelt)), -1)
    sayable = [n for n, phones in enumerate(spelt) if phones]
    if sayable:
        phones = np.array([phone for word in spelt for phone in word], np.int64)
        word_starts = np.cumsum([0, *(len(spelt[n]) for n in sayable)])
        chain: Ints = np.zeros((0, 2), np.int64)
        best = posteriorgram.argmin(axis=1)
        rows = np.flatnonzero((best > 0) & (np.diff(best, prepend=0) != 0))
        if len(phones) * len(posteriorgram) > _MOST_CELLS:
            chain = anchors.TextIndex(phones).anchors(best[rows])
        placed = place_text(posteriorgram, phones, word_starts, (chain, rows), penalties)
        firsts[sayable] = placed.firsts
        ends[sayable] = placed.lasts + 1
    is_speech = restore_probabilities(posteriorgram[:, 0]) < 0.5
    return _with_unplaced(firsts, ends, spelt, is_speech, frame_ms)


def place_text(
    posteriorgram: Ints,
    phones: Ints,
    word_starts: Ints,
    anchored: tuple[Ints, Ints],
    penalties: Penalties,
) -> Placed:
    """Align a text of any length, block by block between its anchors.

    Args:
        anchored: the anchors between the text and some decoded phones, and those phones' frames.
    """
    chain, decoded_rows = anchored
    # An anchor cuts at the first word that begins well within it.
    words = np.searchsorted(word_starts, chain[:, 0] + 2)
    offsets = word_starts[words] - chain[:, 0]
    is_within = offsets < anchors.LENGTH - 1
    rows = decoded_rows[(chain[:, 1] + offsets)[is_within]]
    cuts = np.stack([words[is_within], rows], axis=1)
    blocks = np.array(list(_blocks(word_starts, cuts, len(posteriorgram))), np.int64).reshape(-1, 4)
    parts = parallel_map(
        lambda share: place_words(posteriorgram, phones, word_starts, blocks[share], penalties),
        even_slices(len(blocks), core_count()) or [slice(0)],
    )
    return Placed._make(np.max(columns, axis=0) for columns in zip(*parts, strict=True))


def time_cue(corpus: Corpus, recording_id: str, duration_s: float | None, cue: Cue) -> Hypothesis:
    """Time all the words of a cue within it: by the sound, or else by their lengths."""
    parts = NOT_TIMED.split(cue.text)
    texts = tokens_of(" ".join(parts[::2]))
    end_s = min(cue.end_s, max(duration_s or math.inf, cue.start_s))
    if math.isinf(end_s):
        end_s = min(cue.start_s + _GUESSED_WORD_S * len(texts), LATEST_S)
    channels = corpus.tracks_of(recording_id)
    span = Span(recording_id, cue.start_s, end_s, cue.channel if cue.channel in channels else None)
    times_s = _aligned(corpus, span, texts) if channels and len(texts) > 1 else None
    if times_s is None:
        shares = np.cumsum([0, *map(len, texts)]) / max(1, sum(map(len, texts)))
        times_s = cue.start_s + (end_s - cue.start_s) * np.stack([shares[:-1], shares[1:]], axis=1)
    words = [
        Word(cue.channel, start, end, text, None, cue.speaker)
        for (start, end), text in zip(times_s.round(3).tolist(), texts, strict=True)
    ]
    ends_s = [cue.start_s, *(word.end_s for word in words)]
    before = np.cumsum([len(tokens_of(part)) for part in parts[::2]])
    untimed = [
        (ends_s[n], len(tokens_of(run)), run) for n, run in zip(before, parts[1::2], strict=False)
    ]
    return Hypothesis(cue.channel, words, None, untimed)


def _aligned(corpus: Corpus, span: Span, texts: list[str]) -> Floats | None:
    """Return each word's start and end. One that has no place takes the gap that it lies in."""
    if PHONE_POSTERIORS not in corpus.settings.frame_kinds or not corpus.shards[Layer.SOUND]:
        return None
    places = span_places(corpus, span)
    if places.size == 0:
        return None
    excerpts = Excerpts(corpus, places, 0)
    language = spoken_language(corpus, span.recording_id, excerpts)
    spelt = spelt_out(texts, corpus.settings.speller, language)
    rows = excerpts.frames(PHONE_POSTERIORS)
    if not 0 < sum(map(len, spelt)) <= len(rows):
        return None
    frame_ms = front_end_of(corpus).frame_ms
    firsts, ends = time_words(rows, spelt, frame_ms, CUED)
    is_placed = firsts >= 0
    if any(spelt[n] for n in np.flatnonzero(~is_placed)) and is_placed.mean() < 0.5:
        return None
    times_s = excerpts.row_times_ms() / 1000
    starts_s = np.where(is_placed, times_s[firsts], span.end_s)
    ends_s = np.where(is_placed, times_s[ends - 1] + frame_ms / 1000, span.start_s)
    next_starts_s = np.minimum.accumulate(starts_s[::-1])[::-1]
    pairs = np.stack([next_starts_s, np.maximum.accumulate(ends_s)], axis=1)
    return np.sort(pairs).clip(span.start_s, span.end_s)


def _with_unplaced(
    firsts: Ints, ends: Ints, spelt: Sequence[Sequence[int]], is_speech: Bools, frame_ms: int
) -> tuple[Ints, Ints]:
    """Spread each run of unplaced words over the speech between its neighbours, if it fits."""
    for is_placed, group in groupby(range(len(firsts)), (firsts >= 0).__getitem__):
        if is_placed:
            continue
        run = list(group)
        low = ends[run[0] - 1] if run[0] else 0
        high = firsts[run[-1] + 1] if run[-1] + 1 < len(firsts) else len(is_speech)
        speech = low + np.flatnonzero(is_speech[low:high])
        sizes = np.cumsum([0, *(len(spelt[n]) or 1 for n in run)])
        if len(speech) * frame_ms >= _LEAST_MS_A_PHONE * sizes[-1]:
            shares = sizes * len(speech) // sizes[-1]
            firsts[run] = speech[shares[:-1]]
            ends[run] = speech[np.maximum(shares[1:] - 1, shares[:-1])] + 1
        elif sizes[-1] <= _SWALLOWED_PHONES and run[-1] + 1 < len(firsts):
            # They borrow the first frames of the next word, so that the order of starts holds.
            borrowed = min(len(run), ends[run[-1] + 1] - high - 1)
            firsts[run] = high + borrowed - len(run) + np.arange(len(run))
            firsts[run] = firsts[run].clip(low)
            ends[run] = firsts[run] + 1
            firsts[run[-1] + 1] = high + borrowed
    return firsts, ends


def _blocks(word_starts: Ints, cuts: Ints, frames: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield ranges of words and frames. Of more words than could fit, the farthest are left."""
    cuts = cuts[(np.diff(cuts, axis=0, prepend=-1) > 0).all(axis=1)]
    stretches = word_starts[cuts[:, 0]] // _ANCHOR_SPACING
    is_edge = (np.diff(stretches, prepend=-1) > 0) | (np.diff(stretches, append=1 << 60) > 1)
    points = [(0, 0), *cuts[is_edge].tolist(), (len(word_starts) - 1, frames)]
    for n in range(len(points) - 1):
        (first, low), (end, high) = points[n : n + 2]
        fitting = max(1, high - low)
        if n == 0 < len(cuts):
            first = max(first, int(np.searchsorted(word_starts, word_starts[end] - fitting)))
        elif n == len(points) - 2 and len(cuts):
            end = min(end, int(np.searchsorted(word_starts, word_starts[first] + fitting)))
        if (
            first < end
            and 0 < (high - low) * (word_starts[end] - word_starts[first]) <= _MOST_CELLS
        ):
            yield first, end, low, high
