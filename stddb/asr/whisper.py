"""Words for up to 30 s of speech, from Whisper (Radford and others, arXiv:2212.04356).

Whisper is apt to write a word again for whatever sounds like it in the same window. So each
utterance is decoded on its own, with no prompt. Our own graph of the encoder also hears each on its
own, at its true length; with CTranslate2's, they share a window. Decoding is greedy, so the same
sound always gives the same words.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stddb.acoustic.network import open_session
from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK, to_ticks
from stddb.errors import StddbError, first_line
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.timed_words import Word, rejoined
from stddb.runtime.arrays import Floats
from stddb.runtime.parallel import process_cores

WINDOW_S = 30
FAST_ENCODER = "encoder.onnx"  # in a model that we converted: it is twice as fast as CTranslate2's
_FRAME_S, _TAIL_S, _SILENT_FRAMES = 0.02, 0.4, 150
_LONG_S = 10.0  # shorter parts are decoded in one batch
_MOST_TOKENS_A_SECOND = 20  # so that a decoder which goes round in circles soon stops
_FEWEST_ROUNDS, _SHORTEST_LOOP = 3, 16  # the latter in tokens, since people repeat themselves too
_OLDER_CODES = {"jv": "jw", "nb": "no", "fil": "tl"}
# Text is dropped if it is thought to be no speech, unless it is very likely nonetheless.
_NO_SPEECH, _SURE_LOG_PROBABILITY = 0.6, -0.4
_SURELY_NO_SPEECH = 0.8  # an empty window's frames raise it, and our aligner drops text too


class WindowPart(NamedTuple):
    """A part of a window."""

    start_s: float
    end_s: float
    language: str | None
    is_timed: bool  # whether it needs Whisper's own word times, which cost a second pass


class Writing(NamedTuple):
    words: list[Word]
    language: str | None  # None if it could not be told, and then there are no words
    language_posteriors: Mapping[str, float] = {}  # if Whisper had to tell


@lru_cache(maxsize=1)
def loaded(folder: Path, device: str) -> "Whisper":
    return Whisper(folder, device)


def code_of(language: str) -> str | None:
    """Return Whisper's own code for a language, if Whisper knows it."""
    from faster_whisper.tokenizer import _LANGUAGE_CODES

    code = _OLDER_CODES.get(language, language)
    return code if code in _LANGUAGE_CODES else None


class Whisper:
    """Frees the GIL, and serves a thread on each core."""

    def __init__(self, folder: Path, device: str) -> None:
        from faster_whisper import WhisperModel

        kind, _, index = device.partition(":")
        try:
            self._model = WhisperModel(
                str(folder),
                kind,
                int(index or 0),
                compute_type="int8" if kind == "cpu" else "auto",
                cpu_threads=1,
                num_workers=process_cores(),
            )
            has_encoder = kind == "cpu" and (folder / FAST_ENCODER).exists()
            self._encoder = has_encoder and open_session((folder / FAST_ENCODER).read_bytes())
        except Exception as error:  # CTranslate2's and the tokenizer's share no narrower base
            advice = "delete that folder, or name another" if kind == "cpu" else "try --device cpu"
            raise StddbError(
                f"{folder}: cannot load this Whisper model on device {device!r} "
                f"({first_line(error)}); {advice}"
            ) from error

    def knows(self, code: str) -> bool:
        """faster-whisper lists Cantonese for every model, though only the latest have its token."""
        model = self._model
        has_token = model.hf_tokenizer.token_to_id(f"<|{code}|>") is not None
        return code in model.supported_languages and (has_token or not model.model.is_multilingual)

    def write(
        self, samples: Floats, parts: Sequence[WindowPart], least_sure: float
    ) -> list[Writing]:
        """Transcribe each part of one window. One with no language needs Whisper that sure."""
        written, encoded = dict[int, Writing](), self._encoded_parts(samples, parts)
        short = [n for n, part in enumerate(parts) if part.end_s - part.start_s < _LONG_S]
        for batch in filter(None, [short, *([n] for n in range(len(parts)) if n not in short)]):
            views, chosen = self._ended([encoded[n] for n in batch]), [parts[n] for n in batch]
            written |= zip(batch, self._decoded(views, chosen, least_sure), strict=True)
        return [written[n] for n in range(len(parts))]

    def _encoded_parts(self, samples: Floats, parts: Sequence[WindowPart]) -> list[Floats]:
        """Return each part's frames. Running speech gets a whole window, as Whisper expects."""
        if self._encoder and (len(parts) > 1 or len(samples) < _LONG_S * SAMPLE_RATE):
            sounds = [
                samples[round(p.start_s * SAMPLE_RATE) : round(p.end_s * SAMPLE_RATE)]
                for p in parts
            ]
            return [self._encoded(sound, len(sound) / SAMPLE_RATE + _TAIL_S) for sound in sounds]
        whole = self._encoded(samples, WINDOW_S)
        if len(parts) == 1:
            return [whole]
        return [
            whole[round(p.start_s / _FRAME_S) : round((p.end_s + _TAIL_S) / _FRAME_S)]
            for p in parts
        ]

    def _ended(self, frames: Sequence[Floats]) -> Floats:
        """Return each part's frames, followed by some of an empty window's, which end its text."""
        if len(frames[0]) == round(WINDOW_S / _FRAME_S):
            return np.stack(frames)
        length, silence = max(map(len, frames)) + _SILENT_FRAMES, self._empty_window
        fillers = (
            silence[np.linspace(0, len(silence) - 1, length - len(f), dtype=int)] for f in frames
        )
        return np.stack([np.concatenate(pair) for pair in zip(frames, fillers, strict=True)])

    def _decoded(
        self, views: Floats, parts: Sequence[WindowPart], least_sure: float
    ) -> list[Writing]:
        from faster_whisper.tokenizer import Tokenizer

        model, writings = self._model, [Writing([], part.language) for part in parts]
        unknown = [n for n, part in enumerate(parts) if part.language is None]
        for n, posteriors in zip(unknown, self._languages(views[unknown]), strict=True):
            best = max(posteriors, key=posteriors.__getitem__)
            writings[n] = Writing([], best if posteriors[best] >= least_sure else None, posteriors)
        tokenizers = {
            n: Tokenizer(model.hf_tokenizer, model.model.is_multilingual, "transcribe", w.language)
            for n, w in enumerate(writings)
            if w.language and self.knows(w.language)
        }
        if not tokenizers:
            return [writing._replace(language=None) for writing in writings]
        most_tokens = round(_MOST_TOKENS_A_SECOND * max(1 + p.end_s - p.start_s for p in parts))
        results = model.model.generate(
            _stored(views[list(tokenizers)]),
            [
                [*tokenizer.sot_sequence, tokenizer.no_timestamps]
                for tokenizer in tokenizers.values()
            ],
            beam_size=1,
            max_length=min(model.max_length, 2 * most_tokens),  # it writes half as many at the most
            return_logits_vocab=True,
            return_no_speech_prob=True,
            return_scores=True,
        )
        words = {
            n: self._words(result, tokenizer, views[n], parts[n])
            for (n, tokenizer), result in zip(tokenizers.items(), results, strict=True)
        }
        return [
            w._replace(words=words[n]) if n in words else w._replace(language=None)
            for n, w in enumerate(writings)
        ]

    def _words(self, result: Any, tokenizer: Any, view: Floats, part: WindowPart) -> list[Word]:
        steps = [n for n, token in enumerate(result.sequences_ids[0]) if token < tokenizer.eot]
        del steps[end_of_first_round([result.sequences_ids[0][n] for n in steps]) :]
        most = _NO_SPEECH if part.is_timed else _SURELY_NO_SPEECH
        is_noise = result.no_speech_prob > most and result.scores[0] < _SURE_LOG_PROBABILITY
        text = tokenizer.decode(tokens := [result.sequences_ids[0][n] for n in steps])
        if is_noise or not any(map(str.isalnum, text)):
            return []
        if part.is_timed:
            ticks = to_ticks(part.end_s - part.start_s)
            (timed,) = self._model.find_alignment(tokenizer, [tokens], _stored(view[None]), ticks)
            return rejoined(
                [Word(1, w["start"], w["end"], w["word"], w["probability"]) for w in timed], text
            )
        chances = [_chance(result.logits[0][n], t) for n, t in zip(steps, tokens, strict=True)]
        texts, groups = tokenizer.split_to_word_tokens(tokens)
        by_word = np.split(np.array(chances), np.cumsum(list(map(len, groups)))[:-1])
        return rejoined(
            [Word(1, 0, 0, t, float(c.mean())) for t, c in zip(texts, by_word, strict=True)], text
        )

    def _encoded(self, samples: Floats, seconds: float) -> Floats:
        """Return a row for each 20 ms of the sound, padded to that length."""
        size = round(min(seconds, WINDOW_S) / _FRAME_S) * round(_FRAME_S * SAMPLE_RATE)
        padded = np.pad(samples[:size], (0, max(0, size - len(samples))))
        spectra = self._model.feature_extractor(padded)[:, : size // SAMPLES_PER_TICK]
        if not self._encoder:
            return _as_array(self._model.encode(spectra))[0]
        feed = {
            self._encoder.get_inputs()[0].name: np.ascontiguousarray(spectra.T[None], np.float32)
        }
        return self._encoder.run(None, feed)[0][0]

    @cached_property
    def _empty_window(self) -> Floats:
        return self._encoded(np.zeros(0, np.float32), WINDOW_S)

    def _languages(self, views: Floats) -> list[dict[str, float]]:
        if not (len(views) and self._model.model.is_multilingual):
            return [{ENGLISH: 1.0}] * len(views)
        found = self._model.model.detect_language(_stored(views))
        return [{token.strip("<|>"): posterior for token, posterior in row} for row in found]


def end_of_first_round(tokens: Sequence[int]) -> int:
    """Return how many to keep of a text that ends by going round in circles; or else all."""
    for period in range(1, len(tokens) // _FEWEST_ROUNDS + 1):
        first = len(tokens) - period
        while first and tokens[first - 1] == tokens[first - 1 + period]:
            first -= 1
        if len(tokens) - first >= max(_FEWEST_ROUNDS * period, _SHORTEST_LOOP):
            return first + period
    return len(tokens)


def _chance(step: Any, token: int) -> float:
    """Return the probability of a token, from the logits of one step of the decoder."""
    logits = _as_array(step).ravel()
    return float(1 / np.exp(logits - logits[token]).sum())


def _stored(array: Floats) -> Any:
    from ctranslate2 import StorageView

    return StorageView.from_array(np.ascontiguousarray(array, np.float32))


def _as_array(stored: Any) -> Floats:
    from ctranslate2 import DataType, Device

    return np.array(stored.to_device(Device.cpu).to(DataType.float32))
