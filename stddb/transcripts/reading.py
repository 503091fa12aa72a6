"""The one reader of words: people's corrections, laid over the best source at each place."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from stddb.layers.places import Span
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import joined_words
from stddb.runtime.grouping import grouped
from stddb.store import respellings
from stddb.store.corrected import Correction, read_corrections, uncorrected
from stddb.store.public_views import LONGEST_GAP_S
from stddb.store.reader import Searchable
from stddb.store.sources import CORRECTION, MACHINE, RESPELLING, Source, Sources, read_sources
from stddb.store.transcripts import read_words_near


class SourcedWord(NamedTuple):
    word: Word
    source: Source


def words_in(
    reader: Searchable,
    spans: Sequence[Span],
    unsaved: Mapping[str, Sequence[SourcedWord]] = {},
) -> list[list[SourcedWord]]:
    """Return the words of each span, in time order. A span with no channel has every channel's.

    Args:
        unsaved: by recording, what a recogniser has heard and the database does not hold.
    """
    lookups = {}
    by_name = grouped((span.recording_id, span) for span in spans)
    for borrow, own_ids in reader.by_file(by_name) if spans else ():
        wanted = [(own_ids[name], *span[1:3]) for name in own_ids for span in by_name[name]]
        with borrow() as connection:
            stored = read_words_near(connection, wanted)
            sources = read_sources(connection)
            corrections = read_corrections(connection, own_ids.values())
            respelt = respellings.read_respellings(connection, own_ids.values())
        for name, own_id in own_ids.items():
            written = [SourcedWord(word, sources[by]) for by, word in stored.get(own_id, ())]
            best = _best_words(written, unsaved.get(name, ()))
            best = _respelt(best, respelt[own_id]) if own_id in respelt else best
            lookups[name] = _WordLookup(_corrected(best, corrections.get(own_id, []), sources))
    return [lookups[span.recording_id].within(span) for span in spans]


def text_of(words: Iterable[SourcedWord]) -> str:
    return joined_words(word.text for word, _ in words)


def _best_words(written: list[SourcedWord], unsaved: Sequence[SourcedWord]) -> list[SourcedWord]:
    """Return the words that no source of a higher rank reaches. Of equals, the saved are read."""
    ranked = [(word.source.rank, True, word) for word in written]
    ranked += [(word.source.rank, False, word) for word in unsaved]
    ranked.sort(key=lambda entry: entry[:2], reverse=True)
    best: list[SourcedWord] = []
    better: list[_Reach] = []
    for _, entries in groupby(ranked, lambda entry: entry[:2]):
        equals = [entry[2] for entry in entries]
        best += [own for own in equals if not any(reach.holds(own.word) for reach in better)]
        if len(equals) < len(ranked):
            better.append(_Reach(word for word, _ in equals))
    return best


def _respelt(words: list[SourcedWord], names: list[respellings.Respelling]) -> list[SourcedWord]:
    """Put names in place of a machine's words. They keep its rank, under a source of their own."""
    words = sorted(words, key=lambda sourced: (sourced.word.channel, sourced.word.middle_s))
    for run, spelt in list(respellings.respelt_runs([word for word, _ in words], names))[::-1]:
        source = words[run.start].source
        if source.kind == MACHINE:
            words[run] = [SourcedWord(w, source._replace(name=RESPELLING)) for w in spelt]
    return words


def _corrected(
    words: list[SourcedWord], corrections: list[Correction], sources: Sources
) -> list[SourcedWord]:
    is_left = uncorrected([word for word, _ in words], corrections)
    standing = [word for word, stands in zip(words, is_left, strict=True) if stands]
    return standing + [
        SourcedWord(word, sources[source] if source else CORRECTION)
        for correction in corrections
        for word, source in correction.words.items()
    ]


class _Reach:
    """Where a transcript has words, with its short gaps closed, as in ``transcript_spans``."""

    def __init__(self, words: Iterable[Word]) -> None:
        self._spans: list[tuple[int, float, float]] = []
        for channel, start_s, end_s, *_ in sorted(words, key=lambda word: word[:3]):
            last = self._spans[-1] if self._spans else (0, 0.0, 0.0)
            if last[0] == channel and start_s <= last[2] + LONGEST_GAP_S:
                self._spans[-1] = channel, last[1], max(last[2], end_s)
            else:
                self._spans.append((channel, start_s, end_s))

    def holds(self, word: Word) -> bool:
        n = bisect_right(self._spans, (word.channel, word.middle_s), key=lambda span: span[:2]) - 1
        return n >= 0 and self._spans[n][0] == word.channel and word.middle_s <= self._spans[n][2]


class _WordLookup:
    """One recording's words, by time."""

    def __init__(self, words: Iterable[SourcedWord]) -> None:
        self._words = sorted(words, key=lambda sourced: sourced.word[1:3])
        self._reached_s = list(accumulate((word.end_s for word, _ in self._words), max))

    def within(self, span: Span) -> list[SourcedWord]:
        first = bisect_left(self._reached_s, span.start_s)
        end = bisect_right(self._words, span.end_s, key=lambda sourced: sourced.word.start_s)
        return [
            sourced
            for sourced in self._words[first:end]
            if span.channel in (None, sourced.word.channel) and sourced.word.is_in(*span[1:3])
        ]
