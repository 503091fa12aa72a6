"""A speaker's turn, and how the turns of several sources are put together."""

import re
import unicodedata
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from stddb.phonetics.timed_words import Word

# The sources, from the least trusted to the most.
NETWORK, RTTM, TRANSCRIPT, PERSON = "network", "rttm", "transcript", "person"
_UNNAMED = re.compile(r"(speaker|spk|s)?[\W_]*(\d+|[a-z])", re.IGNORECASE)
_LONGEST_PAUSE_S = 2.0  # within one turn of a transcript
_SHORTEST_REMNANT_S = {TRANSCRIPT: 1.0, PERSON: 0.05}  # of a turn that such a source cuts
_MAJORITY, _LEAST_SHARED_S = 0.6, 1.0
_REACH_S = 1.0  # a time in a pause belongs to a turn that is this near

Names = Mapping[tuple[str, str], str]  # by a source and its label


class Turn(NamedTuple):
    channel: int
    start_s: float
    end_s: float
    speaker: str
    source: str


def numbered(number: int) -> str:
    return f"Speaker {number}"


def tells_who(speakers: Iterable[str | None]) -> bool:
    """A lone voice that has no name tells a reader nothing."""
    return not {*speakers} <= {None, numbered(1)}


def composed(speaker: str) -> str:
    """Some programs save "é" as two characters, which would make two speakers of one."""
    return unicodedata.normalize("NFC", speaker)


def is_a_name(speaker: str) -> bool:
    """Whether it could mean the same person in another recording, as "Speaker 2" cannot."""
    return not _UNNAMED.fullmatch(speaker)


def turns_of_words(words: Iterable[Word]) -> list[Turn]:
    """Return the turns of the labelled words, which are in time order."""
    turns: list[Turn] = []
    latest: dict[tuple[int, str], int] = {}  # the number of each speaker's last turn
    has_floor: dict[int, str] = {}
    for channel, start_s, end_s, _, _, speaker in words:
        if not speaker or end_s <= start_s:
            continue
        before = latest.get((channel, speaker))
        pause_s = _LONGEST_PAUSE_S if has_floor.get(channel) == speaker else 0.1
        if before is not None and start_s - turns[before].end_s <= pause_s:
            turns[before] = turns[before]._replace(end_s=max(end_s, turns[before].end_s))
        else:
            latest[channel, speaker] = len(turns)
            turns.append(Turn(channel, start_s, end_s, speaker, TRANSCRIPT))
        has_floor[channel] = speaker
    return turns


def resolved(given: Sequence[Turn], names: Names) -> list[Turn]:
    """Return one recording's turns: at each time, those of the most trusted source there."""
    labelled, by_hand = (
        [turn for turn in given if turn.source == source] for source in (TRANSCRIPT, PERSON)
    )
    labelled, voices, shown = (
        renamed(labelled, names),
        voice_turns(given),
        shown_names(given, names),
    )
    voices = renamed(voices, shown)
    for upper, source in ((labelled, TRANSCRIPT), (by_hand, PERSON)):
        voices = [*outside(voices, upper, _SHORTEST_REMNANT_S[source]), *upper]
    return sorted(voices, key=lambda turn: (turn.start_s, turn))


def voice_turns(given: Sequence[Turn]) -> list[Turn]:
    """Return a diarizer's turns. One that was imported stands in for ours."""
    source = RTTM if any(turn.source == RTTM for turn in given) else NETWORK
    return [turn for turn in given if turn.source == source]


def shown_names(given: Sequence[Turn], names: Names) -> Names:
    """Return what each label is called: by a person, else by a transcript, else by its number."""
    labelled = [turn for turn in given if turn.source == TRANSCRIPT]
    shown = {(t.source, t.speaker): names.get((t.source, t.speaker), t.speaker) for t in labelled}
    voices = voice_turns(given)
    lent, taken = majority_speakers(voices, renamed(labelled, names)), set(shown.values())
    used = taken | {turn.speaker for turn in given} | set(names.values())
    free = (label for label in map(numbered, count(1)) if label not in used)
    for source, label in dict.fromkeys((turn.source, turn.speaker) for turn in voices):
        name = names.get((source, label)) or lent.get(label)
        # A transcript's "Speaker 1" need not be ours.
        shown[source, label] = name or (next(free) if label in taken and source != RTTM else label)
    return shown


def renamed(turns: Iterable[Turn], names: Names) -> list[Turn]:
    return [t._replace(speaker=names.get((t.source, t.speaker), t.speaker)) for t in turns]


def majority_speakers(turns: Iterable[Turn], others: Iterable[Turn]) -> dict[str, str]:
    """For each speaker of the turns, return the one who mostly speaks then in the others."""
    lookup, shared = TurnLookup(others), defaultdict[str, Counter[str]](Counter)
    for turn in turns:
        for other in lookup.overlapping(*turn[:3]):
            seconds = min(turn.end_s, other.end_s) - max(turn.start_s, other.start_s)
            shared[turn.speaker][other.speaker] += round(1000 * seconds)
    return {
        speaker: best
        for speaker, times_ms in shared.items()
        for best, ms in times_ms.most_common(1)
        if ms >= max(_MAJORITY * times_ms.total(), 1000 * _LEAST_SHARED_S)
    }


def outside(turns: Iterable[Turn], others: Iterable[Turn], shortest_s: float) -> Iterator[Turn]:
    """Yield the parts of the turns that the others leave."""
    lookup = TurnLookup(others)
    for turn in turns:
        if not (cutting := lookup.overlapping(*turn[:3])):
            yield turn
            continue
        start_s = turn.start_s
        for other in [*cutting, turn._replace(start_s=turn.end_s)]:
            if other.start_s - start_s >= shortest_s:
                yield turn._replace(start_s=start_s, end_s=other.start_s)
            start_s = max(start_s, other.end_s)


class TurnLookup:
    """One recording's turns, by time. They may overlap."""

    def __init__(self, turns: Iterable[Turn]) -> None:
        self._by_channel: dict[int, tuple[list[float], list[Turn]]] = {}
        for turn in sorted(turns):
            reached_s, ordered = self._by_channel.setdefault(turn.channel, ([], []))
            reached_s.append(max([turn.end_s, *reached_s[-1:]]))
            ordered.append(turn)

    def overlapping(self, channel: int, start_s: float, end_s: float) -> list[Turn]:
        reached_s, turns = self._by_channel.get(channel, ([], []))
        first = bisect_right(reached_s, start_s)
        last = bisect_right(turns, end_s, first, key=lambda turn: turn.start_s)
        return [t for t in turns[first:last] if t.end_s > start_s and t.start_s < end_s]

    def speaker_at(self, channel: int | None, time_s: float) -> str | None:
        """Of two who speak at once, it is the one who came in later."""
        near = [
            turn
            for n in (self._by_channel if channel is None else [channel])
            for turn in self.overlapping(n, time_s - _REACH_S, time_s + _REACH_S)
        ]

        def remoteness(turn: Turn) -> tuple[float, float]:
            return max(turn.start_s - time_s, time_s - turn.end_s, 0), -turn.start_s

        return min(near, key=remoteness).speaker if near else None

    def speaker_of(self, word: Word) -> str | None:
        """Where two speak at once, a transcript's word is still its own speaker's."""
        middle_s = (word.start_s + word.end_s) / 2
        present = {turn.speaker for turn in self.overlapping(word.channel, middle_s, middle_s)}
        return word.speaker if word.speaker in present else self.speaker_at(word.channel, middle_s)
