"""Cut speech into passages of a few seconds, at its pauses.

A cut is the best pause within a fixed reach on both sides. So a place lies in the same passage
whatever was asked, and a passage's text can be kept for later.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from stddb.audio.clock import Interval
from stddb.features.quantise import STEPS_PER_NAT, restore_probabilities, restore_values
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import ENGLISH_POSTERIORS, MFCC, PHONE_POSTERIORS
from stddb.layers.language import english_of, english_posteriors
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.speller import CLOSES, OPENS, Speller
from stddb.runtime.arrays import Floats, Ints
from stddb.scoring.hits import Hits
from stddb.store.passage_cache import PassageCache
from stddb.store.recordings import FileState

REACH_MS = 1500
_CONTEXT_MS = 12_000  # in which there is all but surely a cut
_PAUSE_MS = 200
_KEPT_SILENCE_MS = 210
_LEAST_SPEECH_MS = 90
_LONGEST_MS = 25_000
_HEARD_PAUSE_MS = 3000
_LONGEST_HEARD_MS = 29_000
_PHONE_IN_A_PAUSE = round(5 * STEPS_PER_NAT)  # as a cost
_BEST_PAUSE = 1 << 40  # where a stretch of speech begins or ends
_EDGE_WEIGHT = 0.3  # of the edge of a word, against a whole pause


@dataclass(frozen=True)
class SoundFile:
    """A recording's audio, and how its database would align words with it."""

    recording_id: str
    path: str
    state: FileState
    cache: PassageCache
    speller: Speller
    frame_ms: int
    closed: Sequence[Interval] = ()


@dataclass(frozen=True)
class Passage:
    checksum: str  # of the audio file
    channel: int
    start_ms: int
    end_ms: int
    language: str | None  # None if nobody can say
    file: SoundFile = field(compare=False, repr=False)
    posteriorgram: Ints | None = field(compare=False, repr=False)  # None if there are no phones
    pause: int = field(compare=False, repr=False)  # how good the cut before it is
    english: float = field(compare=False, repr=False, default=0.5)  # its chance; a half if untold

    @property
    def seconds(self) -> float:
        return (self.end_ms - self.start_ms) / 1000

    @property
    def speech_s(self) -> float:
        if self.posteriorgram is None:
            return self.seconds
        is_speech = restore_probabilities(self.posteriorgram[:, 0]) < 0.5
        return int(is_speech.sum()) * self.file.frame_ms / 1000

    @property
    def key(self) -> str:
        """Names it among the passages of its file."""
        return f"{self.channel} {self.start_ms} {self.end_ms} {self.language}"


def seconds_of(passages: Iterable[Passage]) -> float:
    return sum(passage.seconds for passage in passages)


def passages_at(
    corpus: Corpus, places: Hits, file_of: Callable[[str], SoundFile | None]
) -> list[list[Passage]]:
    """Return those that each place overlaps. A place must lie within one stretch of speech."""
    excerpts = Excerpts(corpus, places, _CONTEXT_MS)
    frame_ms = front_end_of(corpus).frame_ms
    has_phones = front_end_of(corpus).has_phones
    times_ms = excerpts.row_times_ms()
    silence = _silence(excerpts, has_phones=has_phones)
    pauses = np.append(_pause_scores(excerpts, silence, times_ms, frame_ms), 0)
    pauses[excerpts.windows.ravel()] = _BEST_PAUSE
    cuts = _cuts(pauses, frame_ms)
    speech = np.flatnonzero(silence < 0.5) if has_phones else np.arange(len(silence))
    found = list[list[Passage]]()
    english = english_posteriors(corpus, excerpts)
    tells_english = ENGLISH_POSTERIORS in corpus.settings.frame_kinds
    for n, (low, high) in enumerate(excerpts.windows.tolist()):
        found.append([])
        name, channel = corpus.tracks[places.tracks[n]]
        if (file := file_of(name)) is None:
            continue
        language = _language(corpus, name, english[n])
        for bounds in pairwise(cuts[slice(*np.searchsorted(cuts, [low, high + 1]))].tolist()):
            first, end = _trimmed(speech, *bounds, frame_ms)
            start_ms = int(times_ms[first])
            end_ms = start_ms + (end - first) * frame_ms
            if max(start_ms, places.starts_ms[n]) < min(end_ms, places.ends_ms[n]):
                rows = excerpts.frames(PHONE_POSTERIORS)[first:end] if has_phones else None
                place = file.state.sha256, channel, start_ms, end_ms
                pause = int(pauses[bounds[0]])
                own_english = english_of(excerpts, first, end) if tells_english else 0.5
                found[n].append(Passage(*place, language, file, rows, pause, own_english))
    return found


def with_pauses(passages: Sequence[Passage], duration_s: float) -> list[Passage]:
    """Extend all a recording's passages into their pauses, where a quiet word may have been missed.

    They come track by track, in order. None reaches into another, or into a closed span.
    """
    extended = []
    for n, passage in enumerate(passages):
        start_ms, end_ms = passage.start_ms, passage.end_ms
        near = [p for p in passages[max(n - 1, 0) : n + 2] if p.channel == passage.channel]
        closed_ms = [1000 * time_s for span in passage.file.closed for time_s in span]
        frame_ms = passage.file.frame_ms
        before = [start_ms, *((start_ms - p.end_ms) / 2 for p in near if p.start_ms < start_ms)]
        before += [start_ms - ms for ms in closed_ms if ms < end_ms - frame_ms]
        after = [1000 * duration_s - end_ms]
        after += [(p.start_ms - end_ms) / 2 for p in near if p.start_ms > start_ms]
        after += [ms - end_ms for ms in closed_ms if ms > start_ms + frame_ms]
        most_ms = min(_HEARD_PAUSE_MS, (_LONGEST_HEARD_MS - end_ms + start_ms) / 2)
        frames = [max(0, int(min(most_ms, *room) // frame_ms)) for room in (before, after)]
        rows = passage.posteriorgram
        if rows is not None:
            silence = np.full((1, rows.shape[1]), _PHONE_IN_A_PAUSE, rows.dtype)
            silence[0, 0] = 0
            rows = np.vstack([silence.repeat(frames[0], 0), rows, silence.repeat(frames[1], 0)])
        start_ms -= frames[0] * frame_ms
        end_ms += frames[1] * frame_ms
        extended.append(replace(passage, start_ms=start_ms, end_ms=end_ms, posteriorgram=rows))
    return extended


def _silence(excerpts: Excerpts, *, has_phones: bool) -> Floats:
    """Return each frame's posterior of silence; or, with no phones, how quiet it is."""
    if has_phones:
        return restore_probabilities(excerpts.frames(PHONE_POSTERIORS)[:, 0])
    return 1 / (1 + np.exp(restore_values(excerpts.frames(MFCC)[:, 0])))


def _pause_scores(excerpts: Excerpts, silence: Floats, times_ms: Ints, frame_ms: int) -> Ints:
    """Score a cut before each frame, in integers that do not depend on where the excerpt begins."""
    taper = np.bartlett(2 * (_PAUSE_MS // frame_ms) + 2)
    rows = np.arange(len(silence))
    posteriors = excerpts.posteriors()
    edges = posteriors.edge_posteriors(CLOSES, rows - 1) * posteriors.edge_posteriors(OPENS, rows)
    padded = np.append(np.rint(1000 * silence), 0)  # convolve refuses an empty array
    pauses = np.convolve(padded, np.rint(1000 * taper / taper.sum()))[len(taper) // 2 - 1 :]
    scores = (pauses[: len(rows)] + np.rint(1e6 * _EDGE_WEIGHT * edges)).astype(np.int64)
    return 1009 * scores + times_ms * 7919 % 1009  # in even silence, ties fall irregularly


def _cuts(scores: Ints, frame_ms: int) -> Ints:
    """Return the rows that begin a passage, and those that end a stretch."""
    from scipy.ndimage import maximum_filter1d

    cuts = np.flatnonzero(scores == maximum_filter1d(scores, 2 * (REACH_MS // frame_ms) + 1))
    longest = _LONGEST_MS // frame_ms  # sound that only ever grows quieter has no best pause
    forced = (
        np.arange(cuts[n], cuts[n + 1], longest) for n in np.flatnonzero(np.diff(cuts) > longest)
    )
    return np.unique(np.concatenate([cuts, *forced]))


def _trimmed(speech: Ints, first: int, end: int, frame_ms: int) -> tuple[int, int]:
    """Return the rows without long silence at either side; none, if they hold no speech."""
    low, high = np.searchsorted(speech, [first, end])
    if (high - low) * frame_ms < _LEAST_SPEECH_MS:
        return first, first
    margin = _KEPT_SILENCE_MS // frame_ms
    return max(first, int(speech[low]) - margin), min(end, int(speech[high - 1]) + 1 + margin)


def _language(corpus: Corpus, recording_id: str, english: float) -> str | None:
    """Return English, if the model hears that; else the metadata's, if there is one."""
    written = corpus.language_of(recording_id)
    if ENGLISH_POSTERIORS in corpus.settings.frame_kinds:
        return ENGLISH if english > 0.5 else written
    return written
