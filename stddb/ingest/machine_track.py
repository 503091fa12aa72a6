"""One recogniser's words in one channel: which passages it may write, and putting them in."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np

from stddb.audio.closed_spans import remainder
from stddb.features.quantise import restore_probabilities
from stddb.phonetics.timed_words import Word, one_path
from stddb.store.corrected import spliced
from stddb.store.machine_words import TOUCHED, TranscribedSpan
from stddb.store.passage_cache import PassageText
from stddb.store.transcripts import Transcript
from stddb.transcripts.passages import Passage

_REOPENED = "reopened"  # as a recogniser, in format 3: a redaction cut the span
SPOT_CHECKED = "spot check"  # likewise: it was heard out of its context, so it is heard again
_LEAST_UNHEARD_MS = 150  # of speech, for a passage to be heard again

Milliseconds = tuple[float, float]  # a start and an end


class MachineTrack:
    def __init__(self, transcript: Transcript, spans: Sequence[TranscribedSpan]) -> None:
        """Take a transcript, and the spans that its recogniser has heard, in order."""
        self.transcript = transcript
        self.spans = list(spans)
        self._middles_ms = sorted(1000 * word.middle_s for word in transcript.words)

    def wants(self, passage: Passage, redone_by: str | None) -> bool:
        """Return whether it has speech that has not been heard, or not by that model."""
        near = self._near(passage)
        bounds = passage.start_ms, passage.end_ms
        unspanned = remainder(bounds, [(span.start_ms, span.end_ms) for span in near])
        # Words with no span are an earlier release's, and a person may have changed them.
        if any(map(self.has_words, unspanned)):
            return False
        done = [span[3:5] for span in near if span.checksum == TOUCHED or _is_by(span, redone_by)]
        speech_ms = sum(_speech_ms(passage, part) for part in remainder(bounds, done))
        return not done or speech_ms >= _LEAST_UNHEARD_MS

    def has_heard(self, passage: Passage) -> bool:
        return bool(self._near(passage))

    def has_words_in(self, passage: Passage) -> bool:
        return self.has_words((passage.start_ms, passage.end_ms))

    def has_words(self, span: Milliseconds) -> bool:
        return bisect_left(self._middles_ms, span[0]) < bisect_left(self._middles_ms, span[1])

    def written(
        self, texts: Mapping[Passage, PassageText], recogniser: str, closed: Sequence[Milliseconds]
    ) -> "MachineTrack":
        """Return it with new texts in it, but for the parts that a person has changed in SQL."""
        replaced: list[Milliseconds] = []
        words = []
        lattices = []
        for passage, text in texts.items():
            touched = [span[3:5] for span in self._near(passage) if span.checksum == TOUCHED]
            free = remainder((passage.start_ms, passage.end_ms), [*touched, *closed])
            own = [word for word in text.words if _is_within(word, free)]
            replaced += free
            words += own
            lattice = text.lattice or (one_path(own) if own else None)
            lattices.append(spliced(lattice, touched, []) if touched else lattice)
        replaced.sort()
        old = self.transcript
        kept = [word for word in old.words if not _is_within(word, replaced)]
        lattice = None
        if old.lattice or any(text.lattice for text in texts.values()):
            lattice = old.lattice or (one_path(old.words) if old.words else None)
            lattice = spliced(lattice, replaced, filter(None, lattices))
        words = sorted(kept + words, key=lambda word: word[:3])
        spans = [TranscribedSpan(*old[:3], round(a), round(b), recogniser, 0) for a, b in replaced]
        for span in self.spans:
            first = bisect_left(replaced, float(span.start_ms), key=lambda own: own[1])
            end = bisect_left(replaced, float(span.end_ms), key=lambda own: own[0])
            parts = remainder(span[3:5], replaced[first:end])
            spans += [span._replace(start_ms=round(a), end_ms=round(b)) for a, b in parts]
        return MachineTrack(old._replace(words=words, lattice=lattice), sorted(spans))

    def _near(self, passage: Passage) -> list[TranscribedSpan]:
        first = bisect_left(self.spans, passage.start_ms + 1, key=lambda span: span.end_ms)
        end = bisect_left(self.spans, passage.end_ms, key=lambda span: span.start_ms)
        return self.spans[first:end]


def _is_by(span: TranscribedSpan, key: str | None) -> bool:
    """Return whether that model wrote it, or any if None. A key with no language matches any."""
    if key is None:
        return span.recogniser not in (_REOPENED, SPOT_CHECKED)
    return key in (span.recogniser, span.recogniser.partition("@")[0])


def _speech_ms(passage: Passage, part: Milliseconds) -> float:
    if passage.posteriorgram is None:
        return (part[1] - part[0]) / 2  # its ends may be silent
    frame_ms = passage.file.frame_ms
    first, end = (round((ms - passage.start_ms) / frame_ms) for ms in part)
    silence = restore_probabilities(passage.posteriorgram[first:end, 0])
    return frame_ms * int(np.count_nonzero(silence < 0.5))


def _is_within(word: Word, spans: Sequence[Milliseconds]) -> bool:
    """Return whether its middle lies in one of some spans, which are in order and apart."""
    n = bisect_left(spans, 1000 * word.middle_s, key=lambda span: span[1])
    return n < len(spans) and spans[n][0] <= 1000 * word.middle_s
