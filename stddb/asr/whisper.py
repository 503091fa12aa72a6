"""Words for up to 30 s of speech, from Whisper (Radford and others, arXiv:2212.04356).

Whisper is apt to write a word again for whatever sounds like it in the same window. So each clip
is decoded on its own, with no prompt. Our own graph of the encoder also hears each on its own, at
its true length; with CTranslate2's, they share a window. Decoding is greedy, so the same sound
always gives the same words.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stddb.acoustic.network import open_session
from stddb.asr.protocol import Clip, Recognition
from stddb.audio.clock import SAMPLE_RATE, SAMPLES_PER_TICK
from stddb.errors import StddbError, first_line
from stddb.models.catalogue import WHISPERS, checkpoints
from stddb.models.checkpoints import CONVERTED, WEIGHTS, WHISPER_TURBO, Checkpoint
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.timed_words import Word, rejoined
from stddb.runtime.arrays import Floats
from stddb.runtime.parallel import process_cores

# Whisper takes a language that it does not know for one that it does, but is seldom this sure.
SURE_OF_LANGUAGE = 0.95
_FAST_ENCODER = "encoder.onnx"  # in a pinned model: it is twice as fast as CTranslate2's
_FRAME = SAMPLE_RATE // 50  # samples
_WINDOW = 30 * SAMPLE_RATE
_TAIL = 20 * _FRAME  # of silence after each clip
_LONG = 10 * SAMPLE_RATE  # shorter clips are decoded in one batch
_SILENT_FRAMES = 150
# So that a decoder which goes round in circles soon stops. Some scripts take a token for each byte.
_MOST_TOKENS_A_SECOND = 60
_MOST_ENGLISH_TOKENS_A_SECOND = 20
_MOST_TOKENS = 440  # that it has positions for, after its prompt
_FEWEST_ROUNDS = 3
_SHORTEST_LOOP = 16  # tokens, since people repeat themselves too
_OWN_CODES = {"jv": "jw", "nb": "no", "fil": "tl", "cmn": "zh"}
# Text is dropped if it is thought to be no speech, unless it is very likely nonetheless.
_NO_SPEECH = 0.6
_SURELY_NO_SPEECH = 0.8  # an empty window's frames raise it, and our aligner drops text too
_SURE_LOG_PROBABILITY = -0.4


class Whisper:
    max_seconds = 29.5
    tells_language = True
    hears_pauses = False

    def __init__(self, model: str, device: str) -> None:
        self.only_language = ENGLISH if model.endswith(".en") else None
        self._name = model
        self._device = device
        self._model: Any = None
        self._encoder: Any = None

    @staticmethod
    def folder_of(model: str) -> Path:
        """Return a folder that faster-whisper can load, from a folder, a repository or a size."""
        if Path(model).is_dir():
            if not Path(model, CONVERTED).exists():
                raise StddbError(
                    f"{model}: not a faster-whisper model, since it has no {CONVERTED}"
                )
            return Path(model)
        if model in checkpoints():
            is_large = checkpoints()[model] is WHISPER_TURBO  # its spectra have other bands
            return checkpoints()[model].converted(_convert if is_large else _convert_with_encoder)
        if model.startswith("openai/"):
            return Checkpoint(model).converted(_convert)
        return _faster_whispers_folder(model)

    def load(self) -> None:
        if self._model:
            return
        from faster_whisper import WhisperModel

        folder = self.folder_of(self._name)
        kind, _, index = self._device.partition(":")
        try:
            if kind == "cpu" and (folder / _FAST_ENCODER).exists():
                self._encoder = open_session((folder / _FAST_ENCODER).read_bytes())
            self._model = WhisperModel(
                str(folder),
                kind,
                int(index or 0),
                compute_type="int8" if kind == "cpu" else "auto",
                cpu_threads=1,
                num_workers=process_cores(),
            )
        except Exception as error:  # CTranslate2's and the tokenizer's share no narrower base
            advice = "delete that folder, or name another" if kind == "cpu" else "try --device cpu"
            raise StddbError(
                f"{folder}: cannot load this Whisper model on device {self._device!r} "
                f"({first_line(error)}); {advice}"
            ) from error

    def knows(self, language: str) -> bool:
        """Say so without loading a pinned model, but for Cantonese, which only some have."""
        from faster_whisper.tokenizer import _LANGUAGE_CODES

        code = _OWN_CODES.get(language, language)
        if code == "yue" or self._name not in checkpoints():
            self.load()
            return self._has_token(code)
        return code in _LANGUAGE_CODES

    def transcribe(self, clips: Sequence[Clip]) -> list[Recognition]:
        encoded = self._encoded_clips(clips)
        short = [n for n, clip in enumerate(clips) if len(clip.samples) < _LONG]
        written: dict[int, Recognition] = {}
        for batch in filter(None, [short, *([n] for n in range(len(clips)) if n not in short)]):
            views = self._ended([encoded[n] for n in batch])
            written |= zip(batch, self._decoded(views, [clips[n] for n in batch]), strict=True)
        return [written[n] for n in range(len(clips))]

    def language_posteriors(self, clips: Sequence[Clip]) -> list[Mapping[str, float]]:
        return [self._languages(self._ended([frames]))[0] for frames in self._encoded_clips(clips)]

    def _has_token(self, code: str) -> bool:
        model = self._model
        has_token = model.hf_tokenizer.token_to_id(f"<|{code}|>") is not None
        return code in model.supported_languages and (has_token or not model.model.is_multilingual)

    def _encoded_clips(self, clips: Sequence[Clip]) -> list[Floats]:
        """Return each clip's frames. Running speech gets a whole window, as Whisper expects."""
        sounds = [np.pad(clip.samples, (0, _TAIL)) for clip in clips]
        if self._encoder and (len(sounds) > 1 or len(sounds[0]) < _LONG):
            return [self._encoded(sound, len(sound)) for sound in sounds]
        whole = self._encoded(np.concatenate(sounds), _WINDOW)
        if len(sounds) == 1:
            return [whole]
        ends = np.cumsum(list(map(len, sounds))) / _FRAME
        return np.split(whole, ends.round().astype(int))[:-1]

    def _ended(self, frames: Sequence[Floats]) -> Floats:
        """Return each clip's frames, followed by some of an empty window's, which end its text."""
        if len(frames[0]) == _WINDOW // _FRAME:
            return np.stack(frames)
        length = max(map(len, frames)) + _SILENT_FRAMES
        silence = self._empty_window
        fillers = (
            silence[np.linspace(0, len(silence) - 1, length - len(f), dtype=int)] for f in frames
        )
        return np.stack([np.concatenate(pair) for pair in zip(frames, fillers, strict=True)])

    def _decoded(self, views: Floats, clips: Sequence[Clip]) -> list[Recognition]:
        from faster_whisper.tokenizer import Tokenizer

        model = self._model
        languages = [clip.language for clip in clips]
        unknown = [n for n, language in enumerate(languages) if language is None]
        for n, posteriors in zip(unknown, self._languages(views[unknown]), strict=True):
            best = max(posteriors, key=posteriors.__getitem__)
            languages[n] = best if posteriors[best] >= SURE_OF_LANGUAGE else None
        codes = [language and _OWN_CODES.get(language, language) for language in languages]
        tokenizers = {
            n: Tokenizer(model.hf_tokenizer, model.model.is_multilingual, "transcribe", code)
            for n, code in enumerate(codes)
            if code and self._has_token(code)
        }
        written = [Recognition([], None) for _ in clips]
        if not tokenizers:
            return written
        longest_s = 1 + max(len(clip.samples) for clip in clips) / SAMPLE_RATE
        is_english = all(codes[n] == ENGLISH for n in tokenizers)
        rate = _MOST_ENGLISH_TOKENS_A_SECOND if is_english else _MOST_TOKENS_A_SECOND
        most_tokens = min(round(rate * longest_s), _MOST_TOKENS)
        results = model.model.generate(
            _stored(views[list(tokenizers)]),
            [[*own.sot_sequence, own.no_timestamps] for own in tokenizers.values()],
            beam_size=1,
            max_length=2 * most_tokens,  # it writes half as many at the most
            return_logits_vocab=True,
            return_no_speech_prob=True,
            return_scores=True,
        )
        for (n, tokenizer), result in zip(tokenizers.items(), results, strict=True):
            tokens = result.sequences_ids[0]
            if len(tokens) >= _MOST_TOKENS and end_of_first_round(tokens) == len(tokens):
                words = self._words_by_halves(clips[n]._replace(language=languages[n]))
            else:
                words = self._words(result, tokenizer, views[n], clips[n])
            written[n] = Recognition(words, languages[n], clips[n].needs_times)
        return written

    def _words_by_halves(self, clip: Clip) -> list[Word]:
        """Cut a clip whose text is too long for the decoder, at a quiet place near its middle."""
        blocks = clip.samples[: len(clip.samples) // _TAIL * _TAIL].reshape(-1, _TAIL // 4)
        third = len(blocks) // 3
        cut = (third + int(blocks[third:-third].std(axis=1).argmin()) + 1) * blocks.shape[1]
        words = []
        for start, half in zip((0, cut), np.split(clip.samples, [cut]), strict=True):
            (written,) = self.transcribe([clip._replace(samples=half)])
            words += [word.later_by(start / SAMPLE_RATE) for word in written.words]
        return words

    def _words(self, result: Any, tokenizer: Any, view: Floats, clip: Clip) -> list[Word]:
        written = result.sequences_ids[0]
        steps = [n for n, token in enumerate(written) if token < tokenizer.eot]
        del steps[end_of_first_round([written[n] for n in steps]) :]
        tokens = [written[n] for n in steps]
        text = tokenizer.decode(tokens)
        most = _NO_SPEECH if clip.needs_times else _SURELY_NO_SPEECH
        is_noise = result.no_speech_prob > most and result.scores[0] < _SURE_LOG_PROBABILITY
        if is_noise or not any(map(str.isalnum, text)):
            return []
        if clip.needs_times:  # they cost a second pass
            ticks = len(clip.samples) // SAMPLES_PER_TICK
            (timed,) = self._model.find_alignment(tokenizer, [tokens], _stored(view[None]), ticks)
            pieces = [
                Word(1, float(w["start"]), float(w["end"]), w["word"], float(w["probability"]))
                for w in timed
            ]
        else:
            chances = [_chance(result.logits[0][n], written[n]) for n in steps]
            texts, groups = tokenizer.split_to_word_tokens(tokens)
            by_word = np.split(np.array(chances), np.cumsum(list(map(len, groups)))[:-1])
            pieces = [
                Word(1, 0, 0, t, float(c.mean())) for t, c in zip(texts, by_word, strict=True)
            ]
        return rejoined(pieces, text)

    def _encoded(self, samples: Floats, length: int) -> Floats:
        """Return a row for each 20 ms of the sound, padded to that many samples."""
        size = round(min(length, _WINDOW) / _FRAME) * _FRAME
        padded = np.pad(samples[:size], (0, max(0, size - len(samples))))
        spectra = self._model.feature_extractor(padded)[:, : size // SAMPLES_PER_TICK]
        if not self._encoder:
            return _as_array(self._model.encode(spectra))[0]
        rows = np.ascontiguousarray(spectra.T[None], np.float32)
        return self._encoder.run(None, {self._encoder.get_inputs()[0].name: rows})[0][0]

    @cached_property
    def _empty_window(self) -> Floats:
        return self._encoded(np.zeros(0, np.float32), _WINDOW)

    def _languages(self, views: Floats) -> list[dict[str, float]]:
        if not (len(views) and self._model.model.is_multilingual):
            return [{ENGLISH: 1.0}] * len(views)
        found = self._model.model.detect_language(_stored(views))
        return [{token.strip("<|>"): posterior for token, posterior in row} for row in found]


def _convert(files: Mapping[str, Path], folder: Path) -> None:
    from stddb.models.whisper_conversion import convert

    convert(files, folder)


def _convert_with_encoder(files: Mapping[str, Path], folder: Path) -> None:
    from stddb.models.encoders import encoder_weights
    from stddb.models.whisper_encoder import whole_encoder

    _convert(files, folder)
    (folder / _FAST_ENCODER).write_bytes(whole_encoder(encoder_weights(files[WEIGHTS])))


def _faster_whispers_folder(size: str) -> Path:
    """Return faster-whisper's own copy; but fetch no second copy of a model that is pinned here."""
    from faster_whisper import download_model

    with suppress(OSError, ValueError):
        folder = Path(download_model(size, local_files_only=True))
        if (folder / CONVERTED).exists():
            return folder
    if f"openai/whisper-{size}" in checkpoints():
        return Whisper.folder_of(f"openai/whisper-{size}")
    try:
        return Path(download_model(size))
    except Exception as error:  # an unknown name and the network's faults share no narrower base
        raise StddbError(
            f"{size}: cannot fetch this Whisper model ({first_line(error)[:80]}); give a name such "
            f"as {WHISPERS[0].repository}, a faster-whisper size, or a folder"
        ) from error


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
