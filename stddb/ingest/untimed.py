"""Time a transcript that has no times: anchor on long sure matches, then align between them."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.acoustic import anchors
from stddb.acoustic.loose_alignment import Placed
from stddb.audio.clock import clock
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S, Cue
from stddb.formats.own_marks import with_all_words
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import PHONE_POSTERIORS
from stddb.layers.phone_text import STARTS, TEXT
from stddb.layers.places import speech_within
from stddb.layers.shard_rows import Layer
from stddb.phonetics.languages import ENGLISH, seem_english
from stddb.phonetics.normalisation import token_readings
from stddb.phonetics.timed_words import Hypothesis, Word
from stddb.phonetics.words import joined_words
from stddb.runtime.arrays import Bools, Floats, Ints
from stddb.runtime.progress import a_few, log
from stddb.transcripts.timing import TYPESCRIPT, place_text, tokens_of

# Chosen on english-calls-dev and kichwa-dev, with a fifth of the passages swapped for others.
_NEIGHBOURS = 5  # words, over which the fit is judged: one alone may fit by chance
_OWN_WEIGHT = 0.15
_LEAST_FIT = 0.55
_LEAST_SHARE = 0.25  # of the phones of the text, or of the speech if it has fewer
_LEAST_PHONES = 10
_MOST_SHARED = 0.2  # of one tape's words, with another's part of the text
_MOST_SLIPPED, _SLIP_MS, _WORD_MS = 2, 1500, 80
_GAP_WORDS, _GAP_S = 15, 20.0  # that are worth telling of


class _Text(NamedTuple):
    """Of the words that can be pronounced."""

    words: list[tuple[str, str | None]]  # each with its speaker
    phones: Ints
    word_starts: Ints
    unspelt: list[str]  # the other words


class _Timing(NamedTuple):
    """Of each word of the text in one track. One that is not there has no confidence."""

    starts_ms: Ints
    ends_ms: Ints
    confidences: Floats


class Choice(NamedTuple):
    """The recordings that a text may be of."""

    recording_ids: Sequence[str]
    are_required: bool  # or else one will do
    is_guessed: bool = False  # the file is named after none of them


def time_untimed(
    corpus: Corpus, path: Path, cues: Sequence[Cue], choice: Choice
) -> list[tuple[str, Hypothesis]]:
    """Return the words that were found in those recordings."""
    if not corpus.shards[Layer.PHONES]:
        raise StddbError(
            f"{path}: it has no times, so 'stddb add' its recording first, with a model"
        )
    recording_ids = choice.recording_ids
    is_named = choice.are_required or len(recording_ids) == 1
    text = _spelt(corpus, cues, recording_ids)
    index = anchors.TextIndex(text.phones)
    count = len(text.words)
    fitting = []
    for name in recording_ids:
        if timings := _recording_timings(corpus, name, text, index, is_named):
            fitting.append(timings)
        elif is_named:
            raise StddbError(f"{path}: this is not what is said in {name!r}; nothing was stored")
    best = _Timing(np.zeros(count, int), np.zeros(count, int), np.zeros(count))
    owners = np.full(count, -1)
    for timings in _of_separate_parts(fitting) if choice.is_guessed else fitting:
        for track, timing in timings.items():
            is_better = timing.confidences > best.confidences
            owners[is_better] = track
            for kept, new in zip(best, timing, strict=True):
                kept[is_better] = new[is_better]
    if not (owners >= 0).any():
        raise StddbError(
            f"{path}: this is not what is said in {a_few(recording_ids)}; nothing was stored"
        )
    _bridge_slips(best, owners)
    found = []
    missing = _missing_runs(owners >= 0)
    for track in np.unique(owners[owners >= 0]).tolist():
        name, channel = corpus.tracks[track]
        rows = np.flatnonzero(owners == track)
        columns = (
            best.starts_ms[rows] / 1000,
            best.ends_ms[rows] / 1000,
            best.confidences[rows].round(3),
        )
        words = [
            Word(channel, start_s, end_s, text.words[n][0], confidence, text.words[n][1])
            for n, start_s, end_s, confidence in zip(
                rows, *(c.tolist() for c in columns), strict=True
            )
        ]
        # A run that was not found is noted after the word before it; or else before the first.
        beside = np.where(missing[:, 0] > 0, missing[:, 0] - 1, missing[:, 1])
        times_s = np.where(missing[:, 0] > 0, best.ends_ms[beside], best.starts_ms[beside]) / 1000
        runs = zip(times_s.tolist(), missing.tolist(), owners[beside], strict=True)
        untimed = [
            (time_s, end - first, joined_words(word for word, _ in text.words[first:end]))
            for time_s, (first, end), owner in runs
            if owner == track
        ]
        found.append((name, Hypothesis(channel, words, None, untimed)))
    _tell(corpus, path, text, owners >= 0, found)
    return found


def _of_separate_parts(fitting: list[dict[int, _Timing]]) -> Iterator[dict[int, _Timing]]:
    """Yield the recording that fits best, and the others only if they have other parts of the text.

    Tapes of one interview follow each other. A story that is told twice must not share one text.
    """

    def confidences(timings: dict[int, _Timing]) -> Floats:
        return np.max([timing.confidences for timing in timings.values()], axis=0)

    taken: list[Ints] = []
    for timings in sorted(fitting, key=lambda own: -confidences(own).sum()):
        found = np.flatnonzero(confidences(timings))
        shared = sum(np.count_nonzero((own[0] <= found) & (found <= own[-1])) for own in taken)
        if shared <= _MOST_SHARED * len(found):
            taken.append(found)
            yield timings


def _bridge_slips(timing: _Timing, owners: Ints) -> None:
    """Time a word or two that were not heard between two that were, as when they are mumbled."""
    starts_ms, ends_ms, confidences = timing
    for first, end in _missing_runs(owners >= 0).tolist():
        if first == 0 or end == len(owners) or end - first > _MOST_SLIPPED:
            continue
        if (
            owners[first - 1] != owners[end]
            or not 0 <= starts_ms[end] - ends_ms[first - 1] < _SLIP_MS
        ):
            continue
        # They borrow from the words beside them, if those leave no room.
        lacking_ms = max(0, _WORD_MS * (end - first) - starts_ms[end] + ends_ms[first - 1])
        ends_ms[first - 1] -= min(lacking_ms, ends_ms[first - 1] - starts_ms[first - 1]) // 2
        starts_ms[end] += min(lacking_ms, ends_ms[end] - starts_ms[end]) // 2
        edges_ms = np.linspace(ends_ms[first - 1], starts_ms[end], end - first + 1)
        starts_ms[first:end], ends_ms[first:end] = edges_ms[:-1], edges_ms[1:]
        confidences[first:end] = _LEAST_FIT
        owners[first:end] = owners[end]


def _missing_runs(is_found: Bools) -> Ints:
    return np.flatnonzero(np.diff(np.r_[True, is_found, True])).reshape(-1, 2)


def _spelt(corpus: Corpus, cues: Sequence[Cue], recording_ids: Sequence[str]) -> _Text:
    words = [(token, cue.speaker) for cue in cues for token in tokens_of(with_all_words(cue.text))]
    said = [ways[0] for ways in token_readings([token for token, _ in words])]
    speller = corpus.settings.speller
    hints = set(map(corpus.language_of, recording_ids)) - {ENGLISH}
    other = hints.pop() if len(hints) == 1 else None

    @cache
    def phones_of(reading: tuple[str, ...], is_english: bool) -> list[int]:
        usual = speller.usual_words(" ".join(reading), ENGLISH if is_english else other)
        return [phone for _, phones in usual for phone in phones.tolist()]

    spelt = list(
        map(
            phones_of,
            said,
            seem_english([reading[0] if reading else "" for reading in said]).tolist(),
        )
    )
    return _Text(
        [word for word, phones in zip(words, spelt, strict=True) if phones],
        np.array([phone for phones in spelt for phone in phones], np.int64),
        np.cumsum([0, *(len(phones) for phones in spelt if phones)]),
        [word for (word, _), phones in zip(words, spelt, strict=True) if not phones],
    )


def _recording_timings(
    corpus: Corpus, name: str, text: _Text, index: anchors.TextIndex, is_named: bool
) -> dict[int, _Timing]:
    """Return timings by track; nothing, if too little of it fits.

    Each side of a call holds part of the text.
    """
    timings = {}
    decoded_count = 0
    for track in corpus.tracks_of(name).values():
        decoded, starts_ms = decoded_phones(corpus, track)
        decoded_count += len(decoded)
        if len(chain := index.anchors(decoded)) or (is_named and len(decoded) and len(text.words)):
            timings[track] = _timing(corpus, track, text, chain, starts_ms)
    is_found = np.any([timing.confidences > 0 for timing in timings.values()], axis=0)
    found = np.diff(text.word_starts) @ is_found if timings else 0
    least = max(_LEAST_PHONES, _LEAST_SHARE * min(len(text.phones), decoded_count))
    return timings if found >= least else {}


def decoded_phones(corpus: Corpus, track: int) -> tuple[Ints, Ints]:
    for shard in corpus.shards[Layer.PHONES]:
        for low, high in shard.spans.of_tracks(np.array([track]))[1]:
            phones = shard.array(TEXT)[low:high]
            return phones[phones > 0], shard.array(STARTS)[low:high][phones > 0]
    return np.zeros(0, np.uint8), np.zeros(0, int)


def _timing(corpus: Corpus, track: int, text: _Text, chain: Ints, starts_ms: Ints) -> _Timing:
    excerpts = Excerpts(corpus, speech_within(corpus, track, 0, 1000 * LATEST_S), 0)
    times_ms = excerpts.row_times_ms()
    anchored = chain, np.searchsorted(times_ms, starts_ms)
    rows = excerpts.frames(PHONE_POSTERIORS)
    placed = place_text(rows, text.phones, text.word_starts, anchored, TYPESCRIPT)
    ends_ms = times_ms[placed.lasts] + front_end_of(corpus).frame_ms
    confidences = _confidences(placed, np.diff(text.word_starts))
    return _Timing(times_ms[placed.firsts], ends_ms, confidences)


def _confidences(placed: Placed, phone_counts: Ints) -> Floats:
    """Return each word's confidence, by the best of the runs of words that end with, surround and
    begin with each one.
    """
    fits = (placed.firsts >= 0) * (1 - placed.costs / TYPESCRIPT.filler).clip(0)

    def runs(values: Floats | Ints) -> Floats:
        sums = np.convolve(values, np.ones(_NEIGHBOURS))
        shifts = (0, _NEIGHBOURS // 2, _NEIGHBOURS - 1)
        return np.stack([sums[shift : shift + len(values)] for shift in shifts])

    # A run that the text's end cuts short lacks words of the usual length.
    lacking = (min(_NEIGHBOURS, len(fits)) - runs(np.ones(len(fits)))) * phone_counts.mean()
    around = (runs(fits * phone_counts) / (runs(phone_counts) + lacking)).max(axis=0)
    confidences = (1 - _OWN_WEIGHT) * around + _OWN_WEIGHT * fits**4
    return np.where((placed.firsts >= 0) & (confidences > _LEAST_FIT), confidences, 0.0)


def _tell(
    corpus: Corpus, path: Path, text: _Text, is_found: Bools, found: list[tuple[str, Hypothesis]]
) -> None:
    names = dict.fromkeys(name for name, _ in found)
    total = len(is_found) + len(text.unspelt)
    log.info(
        "%s: timed %s of its %s words (%.0f%%), in %s",
        path, f"{is_found.sum():,}", f"{total:,}", 100 * is_found.sum() // total, a_few(names),
    )  # fmt: skip
    if text.unspelt:
        log.info("%s: left out words that cannot be pronounced: %s", path, a_few(text.unspelt))
    if not is_found.all():
        lost = (text.words[n][0] for n in np.flatnonzero(~is_found))
        log.info(
            "%s: kept with no times, as they were not found in the sound: %s", path, a_few(lost)
        )
    edges = _missing_runs(is_found)
    for first, end in edges[edges[:, 1] - edges[:, 0] >= _GAP_WORDS].tolist():
        opening = " ".join(word for word, _ in text.words[first : first + 6])
        log.info("%s: not found in the sound: %d words from %r", path, end - first, opening)
    for name in names:
        spans = sorted(word[1:3] for owner, part in found if owner == name for word in part.words)
        times = np.array([0, *np.ravel(spans), corpus.durations_s[name]]).reshape(-1, 2)
        for start_s, end_s in times[times[:, 1] - times[:, 0] >= _GAP_S].tolist():
            log.info("%s: no text for %r from %s to %s", path, name, clock(start_s), clock(end_s))
