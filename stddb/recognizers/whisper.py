"""Words in any of Whisper's languages, from faster-whisper."""

import shlex
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE, to_seconds
from stddb.audio.vad import Segment
from stddb.errors import StddbError, first_line, require_extra
from stddb.parallel import process_cores
from stddb.phonetics.languages import ENGLISH
from stddb.progress import log
from stddb.recognizers.words import Hypothesis, Word, rejoined

DEFAULT_MODEL = "base"
WINDOW_S = 28.0  # a call costs the same for anything up to 30 s, so segments share one
_OLDER_CODES = {"jv": "jw", "nb": "no", "fil": "tl"}
_MOST_COMPRESSION = 2.4  # Whisper's own sign of a decoder that is going round in circles
# Text is dropped if it is thought to be no speech, unless it is very likely nonetheless.
_NO_SPEECH, _SURE_LOG_PROBABILITY = 0.6, -0.4


@lru_cache(maxsize=1)
def loaded(model: str, device: str) -> "Whisper":
    return Whisper(model, device)


class Whisper:
    """Frees the GIL, and serves a thread on each core."""

    def __init__(self, model: str, device: str) -> None:
        require_extra("whisper", "--words whisper")
        from faster_whisper import WhisperModel

        kind, _, index = device.partition(":")
        try:
            self._model = WhisperModel(
                _folder_of(model),
                kind,
                int(index or 0),
                compute_type="int8" if kind == "cpu" else "auto",
                cpu_threads=1,
                num_workers=process_cores(),
            )
        except StddbError:
            raise
        except Exception as error:  # downloading and loading share no narrower base
            advice = "give --whisper-model a size such as 'base', or a faster-whisper folder"
            raise StddbError(
                f"{model}: cannot load this Whisper model on device {device!r} "
                f"({first_line(error)}); {advice if kind == 'cpu' else 'try --device cpu'}"
            ) from error

    def code_of(self, language: str) -> str | None:
        """Whisper's own code for it, if Whisper knows it."""
        code = _OLDER_CODES.get(language, language)
        return code if code in self._model.supported_languages else None

    def language_posteriors(self, samples: Floats) -> dict[str, float]:
        if len(self._model.supported_languages) == 1:
            return {ENGLISH: 1.0}
        return dict(self._model.detect_language(samples)[2])

    def transcribe(
        self, parts: Sequence[tuple[Segment, Floats]], language: str
    ) -> list[Hypothesis]:
        """Segments of one channel, heard end to end. A word goes to the one that holds its end."""
        bounds = np.cumsum([0, *(len(samples) / SAMPLE_RATE for _, samples in parts)])
        sentences, _ = self._model.transcribe(
            np.concatenate([samples for _, samples in parts]),
            language,
            beam_size=1,
            word_timestamps=True,
            temperature=0.0,  # no sampling, so the same audio gives the same words
            condition_on_previous_text=False,
        )
        channel, words = parts[0][0].channel, []
        for sentence in without_hallucinations(sentences):
            pieces = [Word(channel, w.start, w.end, w.word, w.probability) for w in sentence.words]
            for word in rejoined(pieces, sentence.text):
                # A word that follows a pause tends to start early, so its end is surer.
                n = int(np.searchsorted(bounds[1:-1], (word.start_s + 3 * word.end_s) / 4))
                times = np.clip(word[1:3], *bounds[n : n + 2]) - bounds[n]
                start_s, end_s = (times + to_seconds(parts[n][0].start)).round(3).tolist()
                words.append(Word(channel, start_s, end_s, word.text, float(word.confidence or 0)))
        return [Hypothesis(channel, words)]


def without_hallucinations(sentences: Iterable[Any]) -> list[Any]:
    """Whisper's figures are those of a whole window, so in one that loops only the loop goes."""
    sentences = [sentence for sentence in sentences if sentence.words]
    repeats = Counter(sentence.text.strip() for sentence in sentences)

    def is_invented(sentence: Any) -> bool:
        if sentence.no_speech_prob > _NO_SPEECH and sentence.avg_logprob < _SURE_LOG_PROBABILITY:
            return True
        text, distinct = sentence.text.encode(), {word.word for word in sentence.words}
        # Scripts of three bytes a letter compress well anyway, hence the count of words.
        loops = len(text) > _MOST_COMPRESSION * len(zlib.compress(text)) and (
            len(distinct) < max(3, len(sentence.words) / 2)
        )
        return sentence.compression_ratio > _MOST_COMPRESSION and (
            loops or repeats[sentence.text.strip()] > 1
        )

    return [sentence for sentence in sentences if not is_invented(sentence)]


def _folder_of(model: str) -> str:
    """Of a model in faster-whisper's format, which is fetched if need be."""
    from faster_whisper import download_model

    folder = Path(model)
    if not (folder.is_dir() or model.startswith("openai/")):
        with suppress(OSError):
            folder = Path(download_model(model, local_files_only=True))
        if not (folder / "model.bin").exists():
            log.info("fetching the Whisper model %r from Hugging Face, once", model)
            folder = Path(download_model(model))
    is_for_transformers = model.startswith("openai/") or (folder / "config.json").exists()
    if is_for_transformers and not (folder / "model.bin").exists():
        raise StddbError(
            f"{model}: this Whisper model is for transformers; convert it with "
            f"'ct2-transformers-converter --model {shlex.quote(model)} --quantization int8 "
            "--copy_files tokenizer.json preprocessor_config.json --output_dir DIR', "
            "and give --whisper-model DIR"
        )
    return str(folder)
