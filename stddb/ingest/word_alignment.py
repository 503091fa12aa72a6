"""Give times to the words of a cue: by aligning them with the phone network, or else by length."""

import math
import re

import numpy as np

from stddb.acoustic.alignment import SILENCE, StateChain, align
from stddb.features.quantise import STEPS_PER_NAT
from stddb.formats.annotations import LATEST_S, Cue
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import PHONE_POSTERIORS
from stddb.layers.language import spoken_language
from stddb.layers.shard_rows import Layer
from stddb.phonetics.normalisation import token_readings
from stddb.phonetics.timed_words import Hypothesis, Word
from stddb.runtime.arrays import Floats
from stddb.search.access.examples import span_places
from stddb.search.query import Span

_TOKEN = re.compile(r"[^\w\s]*(?:[{0}]\W*|[^{0}]+)".format("\u3041-\u30fa\u3400-\u9fff"))
_GUESSED_WORD_S = 0.4


def tokens_of(text: str) -> list[str]:
    """What lies between spaces; but each Chinese character or kana is one."""
    return [part for token in text.split() for part in _TOKEN.findall(token) or [token]]


def timed_words(
    corpus: Corpus, recording_id: str, duration_s: float | None, cue: Cue
) -> Hypothesis:
    texts = tokens_of(cue.text)
    end_s = min(cue.end_s, max(duration_s or math.inf, cue.start_s))
    if math.isinf(end_s):
        end_s = min(cue.start_s + _GUESSED_WORD_S * len(texts), LATEST_S)
    channels = corpus.tracks_of(recording_id)
    span = Span(recording_id, cue.start_s, end_s, cue.channel if cue.channel in channels else None)
    times = _aligned(corpus, span, texts) if channels and len(texts) > 1 else None
    if times is None:
        shares = np.cumsum([0, *map(len, texts)]) / max(1, sum(map(len, texts)))
        times = cue.start_s + (end_s - cue.start_s) * np.stack([shares[:-1], shares[1:]], axis=1)
    words = [
        Word(cue.channel, start, end, text, None, cue.speaker)
        for (start, end), text in zip(times.round(3).tolist(), texts, strict=True)
    ]
    return Hypothesis(cue.channel, words)


def _aligned(corpus: Corpus, span: Span, texts: list[str]) -> Floats | None:
    """Each word's start and end. One that cannot be pronounced takes the gap that it lies in."""
    if PHONE_POSTERIORS not in corpus.settings.frame_kinds or not corpus.shards[Layer.SOUND]:
        return None
    speller, places = corpus.settings.speller, span_places(corpus, span)
    if places.size == 0:
        return None
    excerpts = Excerpts(corpus, places, 0)
    language = spoken_language(corpus, span.recording_id, excerpts)
    spelt = [
        [p for _, phones in speller.usual_words(" ".join(said[0]), language) for p in phones]
        for said in token_readings(texts)
    ]
    if not any(spelt):
        return None
    chain = StateChain.of(list(filter(None, spelt)), 1)
    scores = excerpts.frames(PHONE_POSTERIORS) / -np.float32(STEPS_PER_NAT)
    if (path := align(scores, chain.phones.astype(np.int64), chain.phones == SILENCE)) is None:
        return None
    spoken = chain.tokens[path] >= 0
    tokens, starts_s = chain.tokens[path][spoken], excerpts.row_times_ms()[spoken] / 1000
    ends_s = starts_s + front_end_of(corpus).frame_ms / 1000
    edges = np.searchsorted(tokens, np.cumsum([0, *map(len, spelt)]))
    starts, ends = (
        np.append(starts_s, span.end_s)[edges[:-1]],
        np.append(span.start_s, ends_s)[edges[1:]],
    )
    return np.sort(np.stack([starts, ends], axis=1)).clip(span.start_s, span.end_s)
