"""The frames of a spoken query: from a file, or from a span of the corpus."""

from pathlib import Path

import numpy as np

from stddb.audio.excerpts import read_stretch
from stddb.audio.files import as_text
from stddb.audio.speech import LONGEST_EXAMPLE_S, read_example
from stddb.errors import StddbError
from stddb.features.quantise import restore_probabilities
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import GAUSSIAN, Excerpts, frame_kinds, front_end_of, gaussian_frames
from stddb.layers.front_end import MFCC, PHONE_POSTERIORS, Frames
from stddb.layers.places import Span, span_places
from stddb.runtime.arrays import Floats
from stddb.search.query import SharedTake, Take
from stddb.store.reader import Reader
from stddb.store.recordings import recording_path

_SILENCE_POSTERIOR = 0.5
_FEWEST_FRAMES = 4


def take_frames(corpus: Corpus, take: Take) -> Frames:
    front_end = front_end_of(corpus)
    if isinstance(take, SharedTake):
        if front_end.identity not in take.heard:
            take.heard[front_end.identity] = front_end.example_frames(_samples(take))
        frames = dict(take.heard[front_end.identity])
    elif isinstance(take, Span):
        frames = _span_frames(corpus, take)
    else:
        frames = front_end.example_frames(read_example(take))
    if GAUSSIAN in frame_kinds(corpus):
        frames[GAUSSIAN] = gaussian_frames(corpus, frames[MFCC])
    return _without_silence(frames)


def shared_take(reader: Reader, corpus: Corpus, span: Span) -> SharedTake:
    heard = {front_end_of(corpus).identity: _span_frames(corpus, span)}
    span = span._replace(channel=corpus.tracks[span_places(corpus, span).tracks[0]][1])
    with reader.borrow() as connection:
        path = recording_path(connection, as_text(span.recording_id))
    return SharedTake(Path(path) if path else None, span, heard)


def _samples(take: SharedTake) -> Floats:
    if take.path is None or (take.span and not take.path.is_file()):
        raise StddbError(f"{take}: another model must hear its audio, which has moved")
    if take.span is None:
        return read_example(take.path)
    _, start_s, end_s, channel = take.span
    return read_stretch(take.path, max(0.0, start_s), end_s, channel or 1)


def _span_frames(corpus: Corpus, span: Span) -> Frames:
    places = span_places(corpus, span)
    if places.size == 0:
        raise StddbError(f"{span}: no speech was indexed there; see the segments table")
    if places.scores.sum() > LONGEST_EXAMPLE_S * 1000:
        raise StddbError(f"{span}: an example may last at most {LONGEST_EXAMPLE_S:g} s")
    excerpts = Excerpts(corpus, places, 0)
    return {kind: excerpts.frames(kind) for kind in corpus.settings.frame_kinds}


def _without_silence(frames: Frames) -> Frames:
    """Drop silence, as the paper does. A network that hears almost no speech is not believed."""
    if PHONE_POSTERIORS not in frames:
        return frames
    is_speech = restore_probabilities(frames[PHONE_POSTERIORS][:, 0]) < _SILENCE_POSTERIOR
    if np.count_nonzero(is_speech) < _FEWEST_FRAMES:
        return frames
    kept = np.convolve(is_speech, [1, 1, 1], "same") > 0
    return {kind: rows[kept] for kind, rows in frames.items()}
