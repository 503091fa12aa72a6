"""Cut a recording's sentences into overlapping passages, and a text into stems."""

import re
import zlib
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import snowballstemmer

from stddb.phonetics.words import UNSPACED, joined_words, split_words
from stddb.runtime.grouping import grouped
from stddb.transcripts.sentences import GAP, REDACTED, Sentence

PASSAGE_WORDS = 80
_STEP_WORDS = 40
_LONGEST_PAUSE_S = 30
_STEM_LETTERS = 7  # which takes off the endings of the languages that the stemmer does not know
FILLER = re.compile(r"(?i)\W*(u+[hm]+|a+h+|a+mm+|e+rm+|h+m+|m+h*m+|mm-?hm+|uh-?huh)\W*")


class TopicPassage(NamedTuple):
    channel: int
    start_s: float
    end_s: float
    text: str  # without its fillers


def passages_of(sentences: Sequence[Sentence]) -> Iterator[TopicPassage]:
    """Yield runs of whole sentences, which overlap by half. None reaches across a redaction.

    Args:
        sentences: with the signs for missing words.
    """
    for run in _unbroken_runs(sentences):
        offsets = list(accumulate((len(sentence.words) for sentence in run), initial=0))
        first = end = 0
        while end < len(run):
            end = min(len(run), bisect_left(offsets, offsets[first] + PASSAGE_WORDS))
            text = joined_words(map(without_fillers, run[first:end]))
            end_s = max(sentence.end_s for sentence in run[first:end])
            yield TopicPassage(run[first].channel, run[first].start_s, end_s, text)
            first = bisect_left(offsets, offsets[first] + _STEP_WORDS)


def without_fillers(sentence: Sentence) -> str:
    return joined_words(word.text for word, _ in sentence.words if not FILLER.fullmatch(word.text))


def stem_codes(text: str) -> list[int]:
    """Return a number for each word's stem. Scripts with no spaces give each pair of letters."""
    return [code for word in split_words(text) for code in _codes(word)]


@lru_cache(1 << 16)
def _codes(word: str) -> list[int]:
    if UNSPACED.match(word):
        stems = [word[n : n + 2] for n in range(max(1, len(word) - 1))]
    else:
        stems = [snowballstemmer.stemmer("english").stemWord(word)[:_STEM_LETTERS]]
    return [zlib.crc32(stem.encode(errors="replace")) for stem in stems]


def _unbroken_runs(sentences: Sequence[Sentence]) -> list[list[Sentence]]:
    closed_s = [sentence.start_s for sentence in sentences if sentence.text == REDACTED]
    runs: list[list[Sentence]] = []
    said = grouped((own.channel, own) for own in sentences if own.source != GAP)
    for track in said.values():
        for before, sentence in zip([None, *track], track, strict=False):
            if (
                before is None
                or sentence.start_s - before.end_s > _LONGEST_PAUSE_S
                or any(before.start_s <= time_s < sentence.end_s for time_s in closed_s)
            ):
                runs.append([])
            runs[-1].append(sentence)
    return runs
