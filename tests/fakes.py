"""A recogniser that needs no model, for tests in which the model is not the point."""

from collections import deque

from stddb.asr.protocol import Recognition
from stddb.audio.clock import SAMPLE_RATE
from stddb.models.catalogue import RecognizerEntry
from stddb.phonetics.timed_words import Hypothesis, Word, one_path

ENTRY = RecognizerEntry("fakes:Parrot", "Parrot", 25)
WORD_S = 0.4


class Parrot:
    """It writes its script's next text for our aligner to time; or else "squawk" throughout."""

    max_seconds = 29.5
    only_language = "en"
    tells_language = hears_pauses = False
    script = deque()  # noqa: RUF012
    heard = []  # noqa: RUF012

    def __init__(self, model, device):
        pass

    def load(self):
        pass

    def knows(self, language):
        return language == "en"

    def transcribe(self, clips):
        self.heard.extend(clips)
        return list(map(self._recognition, clips))

    def _recognition(self, clip):
        if self.script:
            words = [Word(1, 0, 0, text, 0.6) for text in self.script.popleft().split()]
            return Recognition(words, "en", is_timed=False)
        count = max(1, int(len(clip.samples) / SAMPLE_RATE / WORD_S))
        words = [Word(1, n * WORD_S, (n + 1) * WORD_S, "squawk", 0.75) for n in range(count)]
        lattice = one_path(words)
        lattice.labels[(lattice.posteriors == 0.25)] = "squeak"
        return Recognition(Hypothesis.of(lattice).words, "en", lattice=lattice)
