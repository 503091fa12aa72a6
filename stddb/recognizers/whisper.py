"""Words in any of Whisper's languages, from faster-whisper."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stddb.arrays import Floats
from stddb.audio.clock import SAMPLE_RATE, to_seconds
from stddb.audio.vad import Segment
from stddb.errors import StddbError, first_line, require_extra
from stddb.parallel import process_cores
from stddb.recognizers.words import Hypothesis, Word

DEFAULT_MODEL = "base"
WINDOW_S = 28.0  # a call costs the same for anything up to 30 s, so segments share one


@lru_cache(maxsize=1)
def loaded(model: str) -> "Whisper":
    return Whisper(model)


class Whisper:
    """Frees the GIL, and serves a thread on each core."""

    def __init__(self, model: str) -> None:
        require_extra("whisper", "--words whisper")
        from faster_whisper import WhisperModel

        try:
            self._model = WhisperModel(
                model, "cpu", compute_type="int8", cpu_threads=1, num_workers=process_cores()
            )
        except Exception as error:  # downloading and loading share no narrower base
            raise StddbError(
                f"{model}: cannot load this Whisper model ({first_line(error)}); give "
                "--whisper-model a size such as 'base', or a faster-whisper folder"
            ) from error

    def transcribe(self, parts: Sequence[tuple[Segment, Floats]]) -> list[Hypothesis]:
        """Segments of one channel, heard end to end. A word goes to the one that holds its end."""
        bounds = np.cumsum([0, *(len(samples) / SAMPLE_RATE for _, samples in parts)])
        sentences, _ = self._model.transcribe(
            np.concatenate([samples for _, samples in parts]),
            beam_size=1,
            word_timestamps=True,
            temperature=0.0,  # no sampling, so the same audio gives the same words
            condition_on_previous_text=False,
        )
        words = []
        for word in (word for sentence in sentences for word in sentence.words or ()):
            # A word that follows a pause tends to start early, so its end is surer.
            n = int(np.searchsorted(bounds[1:-1], (word.start + 3 * word.end) / 4))
            segment = parts[n][0]
            times = np.clip([word.start, word.end], *bounds[n : n + 2]) - bounds[n]
            start_s, end_s = (times + to_seconds(segment.start)).round(3).tolist()
            if text := word.word.strip():
                words.append(Word(segment.channel, start_s, end_s, text, float(word.probability)))
        return [Hypothesis(parts[0][0].channel, words)]
