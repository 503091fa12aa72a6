"""Describe what a person typed over a paragraph as corrections of just the words that changed."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from rapidfuzz.distance import Indel

from stddb.audio.clock import Interval
from stddb.audio.closed_spans import is_closed
from stddb.errors import StddbError
from stddb.formats.annotations import Cue
from stddb.layers.corpus import Corpus
from stddb.layers.places import Span
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words
from stddb.store.edits import Edit, EditKind, EditPart
from stddb.store.sources import CORRECTION
from stddb.transcripts.reading import SourcedWord
from stddb.transcripts.timing import time_cue, tokens_of

_LEAST_WORD_S = 0.06
_MOST_WORD_S = 0.5  # that a new word at either end of a paragraph is given


class Change(NamedTuple):
    """Some neighbouring words, and the texts that take their place. Either may be none."""

    first: int
    end: int
    texts: list[str]


class Retyped(NamedTuple):
    edits: list[Edit]
    words: list[SourcedWord]  # of the paragraph, as it now is


def changes(old: Sequence[str], text: str) -> list[Change]:
    """Return the fewest changes that turn some words into a text."""
    pieces = [(n, token) for n, word in enumerate(old) for token in tokens_of(word)]
    tokens = tokens_of(text)
    matched: dict[int, list[int]] = {}
    for a, b, size in Indel.opcodes([token for _, token in pieces], tokens).as_matching_blocks():
        for step in range(size):
            matched.setdefault(pieces[a + step][0], []).append(b + step)
    kept = [
        (n, found[0], found[-1] + 1)
        for n, found in matched.items()
        if len(found) == len(tokens_of(old[n])) == found[-1] + 1 - found[0]
    ]
    bounds = pairwise([(-1, 0, 0), *kept, (len(old), len(tokens), 0)])
    found = (Change(a[0] + 1, b[0], tokens[a[2] : b[1]]) for a, b in bounds)
    return [change for change in found if change.end > change.first or change.texts]


def retyped(
    corpus: Corpus,
    recording_id: str,
    shown: Sequence[SourcedWord],
    text: str,
    around: Sequence[SourcedWord],
    closed: Sequence[Interval],
) -> Retyped:
    """Return the corrections. Only a word whose letters were changed becomes the person's.

    Args:
        shown: the paragraph's words, which may be rough guesses that are stored nowhere.
        around: all the stored words near them. A correction carries along any that it would hide.
    """
    if not shown:
        raise StddbError("there are no words there to type over; select their sound first")
    found = changes([word.text for word, _ in shown], text)
    standing = {*shown, *around}
    words = list(shown)
    edits = []
    for change in found[::-1]:
        replaced = shown[change.first : change.end]
        room = _room(corpus.durations_s[recording_id], shown, change, closed)
        span = Span(recording_id, *room, shown[0].word.channel)
        if is_closed(span.start_s, span.end_s, closed):
            raise StddbError(f"{span}: that is redacted, so it can have no words")
        neighbour = shown[max(0, change.first - (not replaced))].word
        new = list(_timed(corpus, span, replaced, change.texts, neighbour.speaker))
        standing -= {*replaced}
        hidden = [own for own in standing if own.word.is_in(span.start_s, span.end_s)]
        # A request that is sent twice finds its own words there.
        hidden = [own for own in hidden if own in shown or own.word.text not in change.texts]
        # Whatever has taken the place of a shown word meanwhile is typed over too.
        for gone, _ in {*replaced} - {*around}:
            hidden = [own for own in hidden if own in shown or not own.word.is_in(*gone[1:3])]
        edits.append(correction_of(span, [*new, *hidden]))
        standing |= {*new}
        words[change.first : change.end] = new
    return Retyped(edits, words)


def correction_of(span: Span, words: Sequence[SourcedWord]) -> Edit:
    parts = [
        EditPart(*word[:3], word.speaker, word.text, None if source == CORRECTION else source.name)
        for word, source in sorted(words, key=lambda sourced: sourced.word[1:3])
    ]
    return Edit(EditKind.CORRECTION, span.recording_id, span.channel, *span[1:3], parts=parts)


def _room(
    duration_s: float, shown: Sequence[SourcedWord], change: Change, closed: Sequence[Interval]
) -> Interval:
    """Return the time of the old words, or of the pause in which new ones go."""
    if replaced := shown[change.first : change.end]:
        start_s = replaced[0].word.start_s
        return start_s, max(start_s + 0.001, *(word.end_s for word, _ in replaced))
    before = shown[change.first - 1].word if change.first else None
    after = shown[change.end].word if change.end < len(shown) else None
    most_s = _MOST_WORD_S * len(change.texts)
    least_s = _LEAST_WORD_S * len(change.texts)
    if before is None:  # so that it joins this paragraph, and not the one before
        end_s = shown[0].word.start_s
        opened_s = max([0.0, *(high for _, high in closed if high <= end_s)])
        return max(opened_s, end_s - 2 * least_s), end_s + 0.001
    end_s = after.start_s if after else min(before.end_s + most_s, duration_s)
    end_s = min([end_s, *(low for low, _ in closed if low >= before.middle_s)])
    start_s = min(before.end_s, max(before.middle_s, end_s - least_s))
    return start_s, max(start_s + 0.001, end_s if after else min(end_s, start_s + 2 * least_s))


def _timed(
    corpus: Corpus, span: Span, old: Sequence[SourcedWord], texts: list[str], speaker: str | None
) -> Iterator[SourcedWord]:
    """Yield the new words. One that differs only in its signs or capitals keeps its source."""
    plain = [tuple(split_words(word.text)) for word, _ in old]
    blocks = Indel.opcodes(plain, [tuple(split_words(text)) for text in texts]).as_matching_blocks()
    same = [(a + n, b + n) for a, b, size in blocks for n in range(size)]
    for (last_old, last_new), (n, k) in pairwise([(-1, -1), *same, (len(old), len(texts))]):
        replaced, new = old[last_old + 1 : n], texts[last_new + 1 : k]
        if len(new) == len(replaced):
            timed = [word._replace(text=t) for (word, _), t in zip(replaced, new, strict=True)]
        elif new:
            start_s = old[last_old].word.end_s if last_old >= 0 else span.start_s
            end_s = old[n].word.start_s if n < len(old) else span.end_s
            if last_old >= 0 and end_s - start_s < _LEAST_WORD_S:
                start_s = max(old[last_old].word.middle_s, end_s - _LEAST_WORD_S * len(new))
            cue = Cue(start_s, max(start_s, end_s), " ".join(new), speaker, span.channel or 1)
            timed = time_cue(corpus, span.recording_id, None, cue).words
        else:
            timed = []
        yield from (SourcedWord(_sure(word), CORRECTION) for word in timed)
        if n < len(old):
            yield old[n]._replace(word=_sure(old[n].word._replace(text=texts[k])))


def _sure(word: Word) -> Word:
    return word._replace(confidence=None)
