"""Words for up to 30 s of speech, from Whisper (Radford and others, arXiv:2212.04356).

faster-whisper loads the model and its tokenizer. Each window is then decoded once, greedily and
with no prompt, so the same sound always gives the same words and no term can suggest itself.
"""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK
from stddb.errors import StddbError, first_line
from stddb.parallel import process_cores
from stddb.phonetics.languages import ENGLISH
from stddb.recognizers.network import open_session
from stddb.recognizers.words import Word, rejoined

WINDOW_S = 30
FAST_ENCODER = "encoder.onnx"  # in a model that we converted: it is twice as fast as CTranslate2's
_OLDER_CODES = {"jv": "jw", "nb": "no", "fil": "tl"}
# Text is dropped if it is thought to be no speech, unless it is very likely nonetheless.
_NO_SPEECH, _SURE_LOG_PROBABILITY = 0.6, -0.4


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

    def write(
        self, samples: Floats, language: str | None, *, least_sure: float, is_timed: bool
    ) -> Writing:
        """Transcribe one window. With no ``language``, only if Whisper is that sure of one.

        ``is_timed`` asks for Whisper's own word times, which cost a second pass.
        """
        from faster_whisper.tokenizer import Tokenizer

        encoded, model = self._encoded(samples), self._model
        if language is None:
            posteriors = self._languages(encoded)
            if posteriors[language := max(posteriors, key=posteriors.__getitem__)] < least_sure:
                return Writing([], None, posteriors)
        if language not in model.supported_languages:
            return Writing([], None)
        tokenizer = Tokenizer(
            model.hf_tokenizer, model.model.is_multilingual, "transcribe", language
        )
        (result,) = model.model.generate(
            encoded,
            [[*tokenizer.sot_sequence, tokenizer.no_timestamps]],
            beam_size=1,
            return_logits_vocab=True,
            return_no_speech_prob=True,
            return_scores=True,
        )
        steps = [n for n, token in enumerate(result.sequences_ids[0]) if token < tokenizer.eot]
        is_noise = result.no_speech_prob > _NO_SPEECH and result.scores[0] < _SURE_LOG_PROBABILITY
        if is_noise or not steps:
            return Writing([], language)
        tokens = [result.sequences_ids[0][n] for n in steps]
        if is_timed:
            ticks = len(samples) // SAMPLES_PER_TICK
            (timed,) = model.find_alignment(tokenizer, [tokens], encoded, ticks)
            pieces = [Word(1, w["start"], w["end"], w["word"], w["probability"]) for w in timed]
        else:
            chances = [_chance(result.logits[0][n], t) for n, t in zip(steps, tokens, strict=True)]
            texts, groups = tokenizer.split_to_word_tokens(tokens)
            by_word = np.split(np.array(chances), np.cumsum(list(map(len, groups)))[:-1])
            pieces = [
                Word(1, 0, 0, t, float(c.mean())) for t, c in zip(texts, by_word, strict=True)
            ]
        return Writing(rejoined(pieces, tokenizer.decode(tokens)), language)

    def _encoded(self, samples: Floats) -> Any:
        from ctranslate2 import StorageView

        size = WINDOW_S * SAMPLE_RATE
        padded = np.pad(samples[:size], (0, max(0, size - len(samples))))
        spectra = self._model.feature_extractor(padded)[:, : size // SAMPLES_PER_TICK]
        if not self._encoder:
            return self._model.encode(spectra)
        feed = {
            self._encoder.get_inputs()[0].name: np.ascontiguousarray(spectra.T[None], np.float32)
        }
        return StorageView.from_array(self._encoder.run(None, feed)[0])

    def _languages(self, encoded: Any) -> dict[str, float]:
        if not self._model.model.is_multilingual:
            return {ENGLISH: 1.0}
        (posteriors,) = self._model.model.detect_language(encoded)
        return {token.strip("<|>"): posterior for token, posterior in posteriors}


def _chance(step: Any, token: int) -> float:
    """Return the probability of a token, from the logits of one step of the decoder."""
    from ctranslate2 import DataType, Device

    logits = np.array(step.to_device(Device.cpu).to(DataType.float32)).ravel()
    return float(1 / np.exp(logits - logits[token]).sum())
