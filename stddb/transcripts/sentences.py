"""The unit of reading: one speaker's sentence. Paragraphs and subtitles are made from these."""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from stddb.formats.annotations import Cue
from stddb.formats.own_marks import not_timed
from stddb.layers.places import Span
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import ends_a_sentence, joined_words
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import counted
from stddb.speakers.turns import TurnLookup
from stddb.store.edits import EditKind, read_edits
from stddb.store.imported_tiers import read_tiers
from stddb.store.reader import Reader
from stddb.store.redactions import read_redactions
from stddb.store.sources import CORRECTION, MACHINE, PERSON, Source
from stddb.store.turns import read_turns
from stddb.store.untimed import UntimedRun, read_untimed
from stddb.transcripts.reading import SourcedWord, words_in

GAP = Source("gap", PERSON, 0, "a gap")  # of the signs that stand for missing words
REDACTED = "[redacted]"


class Shape(NamedTuple):
    """A run of words ends at a long pause, at a sentence's end once it is long, or at its limit."""

    pause_s: float
    long_characters: int
    most_characters: int
    most_s: float


SENTENCE = Shape(2, 1, 400, 30)
PROSE = Shape(2.5, 400, 1200, 120)
SUBTITLE = Shape(1, 20, 84, 7)


class Sentence(NamedTuple):
    """Or any other run of one speaker's words."""

    words: list[SourcedWord]
    opens_paragraph: bool = False  # as a person has said

    @property
    def channel(self) -> int:
        return self.words[0].word.channel

    @property
    def start_s(self) -> float:
        return self.words[0].word.start_s

    @property
    def end_s(self) -> float:
        return max(word.end_s for word, _ in self.words)

    @property
    def speaker(self) -> str | None:
        return self.words[0].word.speaker

    @property
    def text(self) -> str:
        return joined_words(" ".join(word.text.split()) for word, _ in self.words)

    @property
    def source(self) -> Source:
        """The least trusted of its words' sources."""
        written = (source for _, source in self.words if source != GAP)
        return min(written, key=lambda source: (source.rank, source.name), default=GAP)

    @property
    def machine(self) -> str | None:
        """The recogniser that wrote any of it."""
        return self.source.title if self.source.kind == MACHINE else None


def read_sentences(
    reader: Reader, recording_ids: Collection[str], *, with_signs: bool
) -> dict[str, list[Sentence]]:
    """Return each recording's sentences, in time order.

    Args:
        with_signs: whether to show where words are redacted, or could not be timed.
    """
    spans = list(map(Span.whole, recording_ids))
    found = {}
    breaks = paragraph_breaks(reader, recording_ids)
    units = own_sentences(reader, recording_ids)
    for span, words in zip(spans, annotated(reader, spans, words_in(reader, spans)), strict=True):
        shown = (w for w in words if with_signs or w.source != GAP or w.word.text == REDACTED)
        said = sentences_of(list(shown), breaks[span.recording_id], units[span.recording_id])
        found[span.recording_id] = [own for own in said if with_signs or own.source != GAP]
    return found


def paragraph_breaks(reader: Reader, recording_ids: Collection[str]) -> dict[str, list[Span]]:
    """Return the places of the words at which people have begun paragraphs."""
    with reader.borrow() as connection:
        edits = read_edits(connection, recording_ids, EditKind.PARAGRAPH)
    breaks: dict[str, list[Span]] = {name: [] for name in recording_ids}
    for edit in edits:
        span = Span(edit.recording_id, *edit.span, edit.channel)
        word = Word(edit.channel or 1, *edit.span, "")
        others = [old for old in breaks[span.recording_id] if not _is_at(word, old)]
        breaks[span.recording_id] = others + [span] * (edit.value == "true")
    return breaks


def own_sentences(reader: Reader, recording_ids: Collection[str]) -> dict[str, list[Cue]]:
    """Return the annotations that words were imported from, unless those were single words."""
    with reader.borrow() as connection:
        tiers = read_tiers(connection, recording_ids)
    found: dict[str, list[Cue]] = {name: [] for name in recording_ids}
    for name, own in tiers.items():
        for tier in own:
            if tier.is_speech and 2 * sum(" " in cue.text for cue in tier.cues) >= len(tier.cues):
                found[name] += tier.cues
    return found


def annotated(
    reader: Reader, spans: Sequence[Span], words: Iterable[list[SourcedWord]]
) -> Iterator[list[SourcedWord]]:
    """Give each span's words their speakers, and put a sign wherever some are missing."""
    names = {span.recording_id for span in spans}
    with reader.borrow() as connection:
        turns = read_turns(connection, names)
        closed = read_redactions(connection, names)
        untimed = read_untimed(connection, names)
    for span, own in zip(spans, words, strict=True):
        name = span.recording_id
        lookup = TurnLookup(turns.get(name, []))
        gaps = [
            SourcedWord(Word(run.channel, run.time_s, run.time_s, _untimed_sign(run)), GAP)
            for run in untimed.get(name, [])
            if span.channel in (None, run.channel) and span.start_s <= run.time_s < span.end_s
        ]
        shown = [
            SourcedWord(word._replace(speaker=lookup.speaker_of(word) or word.speaker), source)
            for word, source in [*gaps, *own]
        ]
        shown += [
            SourcedWord(Word(span.channel or 1, start_s, end_s, REDACTED), GAP)
            for start_s, end_s in closed.get(name, [])
            if end_s > span.start_s and start_s < span.end_s
        ]
        yield sorted(shown, key=lambda sourced: sourced.word.start_s)


def _untimed_sign(run: UntimedRun) -> str:
    return not_timed(run.text) if run.text else f"[{counted(run.words, 'word')} not timed]"


def sentences_of(
    words: Sequence[SourcedWord], breaks: Sequence[Span] = (), units: Sequence[Cue] = ()
) -> list[Sentence]:
    """Keep each voice's sentences whole, or two who speak at once would alternate word by word.

    Args:
        units: the sentences as a person's transcript had them.
    """
    sentences: list[Sentence] = []
    for _, section in groupby(words, lambda sourced: sourced.word.text == REDACTED):
        voices = grouped(((own.word.channel, own.word.speaker), own) for own in section)
        for voice in voices.values():
            openers = {_opener(voice, span) for span in breaks} - {None}
            for first, end in pairwise(sorted({0, *filter(None, openers), len(voice)})):
                opening, *rest = _in_units(voice[first:end], units)
                sentences += [opening._replace(opens_paragraph=first in openers), *rest]
    return sorted(sentences, key=lambda sentence: (sentence.start_s, sentence.channel))


def _in_units(words: Sequence[SourcedWord], units: Sequence[Cue]) -> Iterator[Sentence]:
    """Yield one voice's sentences: a person's own where there are some, and else by their shape."""
    own = [cue for cue in units if cue.speaker == words[0].word.speaker] or units
    spans = sorted((cue.start_s, cue.end_s) for cue in own)

    def unit_of(sourced: SourcedWord) -> int | None:
        n = bisect_left(spans, (sourced.word.middle_s, math.inf)) - 1
        return n if n >= 0 and sourced.word.middle_s <= spans[n][1] else None

    for unit, run in groupby(words, unit_of) if spans else [(None, iter(words))]:
        yield from _runs(run, SENTENCE) if unit is None else [Sentence(list(run))]


def _opener(words: Sequence[SourcedWord], span: Span) -> int | None:
    """Return the number of the first word that is at a paragraph's break."""
    first = bisect_left(words, span.start_s - SENTENCE.pause_s, key=lambda own: own.word.start_s)
    end = bisect_left(words, span.end_s, key=lambda own: own.word.start_s)
    return next((n for n in range(first, end) if _is_at(words[n].word, span)), None)


def _is_at(word: Word, span: Span) -> bool:
    has_time = word.start_s < word.end_s
    return has_time and word.channel == span.channel and word.is_in(span.start_s, span.end_s)


def regrouped(
    sentences: Iterable[Sentence], shape: Shape, *, by_source: bool = True
) -> list[Sentence]:
    """Return paragraphs or subtitles.

    Args:
        by_source: whether to keep a person's sentences apart from a machine's.
    """

    def voice(own: Sentence) -> tuple[object, ...]:
        return own.channel, own.speaker, by_source and own.machine, own.text == REDACTED

    turns: list[Sentence] = []
    for _, same_voice in groupby(sentences, voice):
        for n, sentence in enumerate(same_voice):
            if n == 0 or sentence.opens_paragraph:
                turns.append(Sentence([], sentence.opens_paragraph))
            turns[-1].words.extend(sentence.words)
    return [
        run._replace(opens_paragraph=turn.opens_paragraph and n == 0)
        for turn in turns
        for n, run in enumerate(_runs(turn.words, shape))
    ]


def _runs(words: Iterable[SourcedWord], shape: Shape) -> Iterator[Sentence]:
    """Yield runs of that shape. A correction stays in the run of the source that it corrects."""
    run: list[SourcedWord] = []
    length = 0
    kind = None  # of the run's source
    for word, source in words:
        new_kind = kind if source in (CORRECTION, GAP) else source.kind
        if run and (
            word.start_s - run[-1].word.end_s > shape.pause_s
            or (length > shape.long_characters and ends_a_sentence(run[-1].word.text))
            or length + len(word.text) > shape.most_characters
            or word.end_s - run[0].word.start_s > shape.most_s
            or kind not in (None, new_kind)
        ):
            yield Sentence(run)
            run = []
            length = 0
            new_kind = None if source in (CORRECTION, GAP) else source.kind
        run.append(SourcedWord(word, source))
        length += len(word.text) + 1
        kind = new_kind
    if run:
        yield Sentence(run)
