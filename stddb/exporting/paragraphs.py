"""Group a transcript's words into paragraphs for reading, or into lines for subtitles."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from stddb.layers.shard_rows import SPHINX, WHISPER
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import joined_words
from stddb.store.coverage import SourcedWord
from stddb.store.gaps import GAP, REDACTED

_MACHINES = {WHISPER: "Whisper", SPHINX: "pocketsphinx"}
_SENTENCE_END = re.compile(r"[.?!…。？！।؟][\"'”’»)]*$")
_TITLES = {"Mr.", "Mrs.", "Ms.", "Dr.", "St.", "Prof."}


class Shape(NamedTuple):
    """A paragraph ends at a long pause, at a sentence's end once it is long, or at its limit."""

    pause_s: float
    long_characters: int
    most_characters: int
    most_s: float


PROSE, SUBTITLE, UTTERANCE = Shape(2.5, 400, 1200, 120), Shape(1, 20, 84, 7), Shape(1, 1, 300, 20)


class Paragraph(NamedTuple):
    words: list[Word]
    speaker: str | None
    machine: str | None  # the recogniser that wrote it, if one did

    @property
    def start_s(self) -> float:
        return self.words[0].start_s

    @property
    def end_s(self) -> float:
        return max(word.end_s for word in self.words)

    @property
    def text(self) -> str:
        return joined_words(" ".join(word.text.split()) for word in self.words)


def paragraphs(words: list[SourcedWord], shape: Shape) -> list[Paragraph]:
    """Return them in order. With no names, the channels of a recording stand for its speakers."""
    has_channels = len({word.channel for word, source in words if source != GAP}) > 1

    def voice(sourced: SourcedWord) -> tuple[str, str]:
        word, source = sourced
        if word.text == REDACTED:
            return "", ""
        return word.speaker or f"Channel {word.channel}" * has_channels, _MACHINES.get(source, "")

    # Each voice's sentences are kept whole, or two who speak at once would alternate word by word.
    sentences = [
        Paragraph(run, speaker or None, machine or None)
        for _, section in groupby(words, lambda sourced: sourced.word.text == REDACTED)
        for (speaker, machine), said in groupby(sorted(section, key=voice), voice)
        for run in _runs((word for word, _ in said), UTTERANCE)
    ]
    sentences.sort(key=lambda sentence: sentence.start_s)
    return [
        Paragraph(run, *who)
        for who, turn in groupby(sentences, lambda sentence: (sentence.speaker, sentence.machine))
        for run in _runs((word for sentence in turn for word in sentence.words), shape)
    ]


def _runs(words: Iterable[Word], shape: Shape) -> Iterator[list[Word]]:
    run, length = list[Word](), 0
    for word in words:
        if run and (
            word.start_s - run[-1].end_s > shape.pause_s
            or (length > shape.long_characters and _ends_a_sentence(run[-1].text))
            or length + len(word.text) > shape.most_characters
            or word.end_s - run[0].start_s > shape.most_s
        ):
            yield run
            run, length = [], 0
        run.append(word)
        length += len(word.text) + 1
    if run:
        yield run


def _ends_a_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text)) and text not in _TITLES
