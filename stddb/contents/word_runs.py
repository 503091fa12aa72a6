"""The words and short phrases of a transcript, and which of them are written as names."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import joined_words, split_words
from stddb.runtime.grouping import grouped

_LONGEST_PHRASE = 3
_LONGEST_PAUSE_S = 0.6
_EDGES = re.compile(r"^\W+|[.,;:!?…\"”’')\]»]+$")
_SENTENCE_END = re.compile(r"[.?!…:][\"”’')]*$")
_TITLE = re.compile(r"(Mrs?|Ms|Dr|St|Prof)\.")
_MOST_CAPITALISED = 0.25  # of its words; with more, as in German, capitals do not mark names


class Mention(NamedTuple):
    key: tuple[str, ...]  # its words, whatever their capitals
    text: str
    channel: int
    start_s: float
    end_s: float
    has_capitals: bool = False  # it is a whole run of capitalised words
    opens_sentence: bool = False
    phones: str | None = None  # of a stretch of sound that recurs


def mentions_in(words: Sequence[Word]) -> Iterator[Mention]:
    marks_names = (
        sum(word.text[:1].isupper() for word in words) < _MOST_CAPITALISED * len(words) + 2
    )
    for voice in grouped(((word.channel, word.speaker), word) for word in words).values():
        opens_sentence = True
        for run in _unbroken_runs(voice):
            yield from _mentions(run, opens_sentence=opens_sentence, marks_names=marks_names)
            opens_sentence = _ends_a_sentence(run[-1].text) or run[-1].text[-1:].isalnum()


def _mentions(run: list[Word], *, opens_sentence: bool, marks_names: bool) -> Iterator[Mention]:
    texts = [_EDGES.sub("", word.text) for word in run]
    keys = [" ".join(split_words(text)).removesuffix("'s") for text in texts]
    has_capital = [
        marks_names and t[:1].isupper() and not re.fullmatch("I(\\W.*)?|OK", t) for t in texts
    ]
    for first in range(len(run)):
        for end in range(first + 1, min(first + _LONGEST_PHRASE, len(run)) + 1):
            if not any(map(str.isalpha, keys[end - 1])):
                break
            is_first = first == 0 and opens_sentence
            goes_on = has_capital[end : end + 1] == [True] or (
                first > opens_sentence and has_capital[first - 1]
            )
            has_capitals = all(has_capital[first:end]) and not goes_on
            text = re.sub("['’]s$", "", joined_words(texts[first:end]))
            place = run[first].channel, run[first].start_s, run[end - 1].end_s
            yield Mention(tuple(keys[first:end]), text, *place, has_capitals, is_first)


def _unbroken_runs(words: list[Word]) -> Iterator[list[Word]]:
    """Yield the words between pauses and marks of punctuation, which no phrase crosses."""
    first = 0
    for n, word in enumerate(words, 1):
        is_marked = not word.text[-1:].isalnum() and bool(_EDGES.search(word.text[-1:]))
        is_last = n == len(words) or words[n].start_s - word.end_s > _LONGEST_PAUSE_S
        if is_last or (is_marked and not _TITLE.fullmatch(word.text)):
            yield words[first:n]
            first = n


def _ends_a_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text))
