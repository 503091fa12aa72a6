"""Lay people's corrections over what a source wrote. The source's own rows are never changed."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from stddb.methods.lattice.graph import Lattice, joined
from stddb.phonetics.timed_words import Word, one_path
from stddb.runtime.grouping import grouped
from stddb.store.connection import Connection
from stddb.store.edits import EditKind, read_edits
from stddb.store.sources import CORRECTION, ROUGH
from stddb.store.transcripts import Transcript, read_transcripts

_UNCHECKED_CONFIDENCE = 0.9


class Correction(NamedTuple):
    channel: int
    start_s: float
    end_s: float
    words: dict[Word, str | None]  # each with its source, unless a person has checked it

    def replaces(self, word: Word) -> bool:
        return word.channel == self.channel and word.is_in(self.start_s, self.end_s)


def read_corrections(
    connection: Connection, among: Iterable[str] | None
) -> dict[str, list[Correction]]:
    """Return each recording's, without the words that a later one replaced."""
    found: dict[str, list[Correction]] = {}
    for edit in read_edits(connection, among, EditKind.CORRECTION):
        typed = {Word(*p[:3], p.text or "", None, p.label): p.source for p in edit.parts}
        new = Correction(edit.channel or 1, *edit.span, typed)
        earlier = found.setdefault(edit.recording_id, [])
        for old in earlier:
            if old.start_s <= new.end_s and new.start_s <= old.end_s:
                for word in list(filter(new.replaces, old.words)):
                    del old.words[word]
        earlier.append(new)
    return found


def uncorrected(words: Sequence[Word], corrections: Iterable[Correction]) -> list[bool]:
    """Return whether each word is left standing."""
    by_second = grouped(
        (second, correction)
        for correction in corrections
        for second in range(int(correction.start_s), int(correction.end_s) + 1)
    )
    if not by_second:
        return [True] * len(words)
    return [
        not any(
            correction.replaces(word)
            for second in range(int(word.start_s), int(word.end_s) + 1)
            for correction in by_second.get(second, ())
        )
        for word in words
    ]


def corrected_transcripts(
    connection: Connection, among: Collection[str] | None
) -> list[Transcript]:
    """Return what the word index holds: every source's transcript, with the corrections in it.

    Typed words join each source of their channel, so that a phrase runs through them. Where there
    is no source, they are a transcript of their own.
    """
    by_track = grouped(
        ((name, correction.channel), correction)
        for name, corrections in read_corrections(connection, among).items()
        for correction in corrections
    )
    transcripts = read_transcripts(connection, among)
    for track in by_track.keys() - {transcript[:2] for transcript in transcripts}:
        transcripts.append(Transcript(*track, CORRECTION.name, []))
    corrected = (_corrected(t, by_track[t[:2]]) if t[:2] in by_track else t for t in transcripts)
    return sorted((t for t in corrected if t.words or t.lattice), key=lambda t: t[:3])


def _corrected(transcript: Transcript, corrections: list[Correction]) -> Transcript:
    is_left = uncorrected(transcript.words, corrections)
    words = [word for word, stands in zip(transcript.words, is_left, strict=True) if stands]
    typed = [word for correction in corrections for word in _indexed(correction)]
    words += typed
    lattice = transcript.lattice
    if lattice:
        spans_ms = [(1000 * c.start_s, 1000 * c.end_s) for c in corrections]
        lattice = spliced(lattice, spans_ms, [one_path([word]) for word in typed])
    return transcript._replace(words=sorted(words, key=lambda word: word[:3]), lattice=lattice)


def _indexed(correction: Correction) -> list[Word]:
    """Return its words, less any rough guess. They must not overlap, or they would be no phrase."""
    words = [
        word._replace(confidence=_UNCHECKED_CONFIDENCE if source else None)
        for word, source in correction.words.items()
        if source != ROUGH.name
    ]
    for n, (word, following) in enumerate(pairwise(words)):
        if word.start_s < following.start_s < word.end_s and word.speaker == following.speaker:
            words[n] = word._replace(end_s=following.start_s)
    return words


def spliced(
    lattice: Lattice | None, spans_ms: Iterable[tuple[float, float]], new: Iterable[Lattice]
) -> Lattice | None:
    """Take some spans out of a lattice, and put other lattices in, each at its own time."""
    cuts_ms: list[float] = []
    for start_ms, end_ms in sorted(spans_ms):
        if cuts_ms and start_ms <= cuts_ms[-1]:
            cuts_ms[-1] = max(cuts_ms[-1], end_ms)
        else:
            cuts_ms += [start_ms, end_ms]
    kept = lattice.split(cuts_ms)[::2] if lattice else []
    parts = sorted([*filter(None, kept), *new], key=_first_middle_ms)
    return joined(parts) if parts else None


def _first_middle_ms(lattice: Lattice) -> float:
    nodes = lattice.sources[lattice.is_spoken], lattice.targets[lattice.is_spoken]
    return float((lattice.times_ms[nodes[0]] + lattice.times_ms[nodes[1]]).min(initial=1 << 40)) / 2
