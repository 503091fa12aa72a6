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
NETWORK = "network"
RTTM = "rttm"
TRANSCRIPT = "transcript"
PERSON = "person"
_UNNAMED = re.compile(r"(speaker|spk|s)?[\W_]*(\d+|[a-z])", re.IGNORECASE)
_LONGEST_PAUSE_S = 2.0  # within one turn of a transcript
_SHORTEST_REMNANT_S = {TRANSCRIPT: 1.0, PERSON: 0.05}  # of a turn that such a source cuts
_MAJORITY = 0.6
_LEAST_SHARED_S = 1.0
_REACH_S = 1.0  # a time in a pause belongs to a turn that is this near

Names = Mapping[tuple[str, str], str]  # by a source and its label


class Turn(NamedTuple):
    channel: int
    start_s: float
    end_s: float
    speaker: str
    source: str


class Naming(NamedTuple):
    """A person gave a speaker another name."""

    old: str
    new: str
    turns: Sequence[Turn]  # that the speaker then had, with their sources' own labels


SpeakerEdit = Naming | Turn  # the latter is a stretch that a person gave to someone


def numbered(number: int) -> str:
    return f"Speaker {number}"


def tells_who(speakers: Iterable[str | None]) -> bool:
    """Return whether they tell a reader anything. A lone voice with no name does not."""
    return not {*speakers} <= {None, numbered(1)}


def composed(speaker: str) -> str:
    """Compose its accents, which some programs save apart, so that one name is one speaker."""
    return unicodedata.normalize("NFC", speaker)


def speaker_key(speaker: str) -> str:
    """Return what all the ways of writing one name have in common."""
    return composed(" ".join(speaker.split())).casefold()


def is_a_name(speaker: str) -> bool:
    """Return whether it could mean the same person in another recording."""
    return not _UNNAMED.fullmatch(speaker)


def turns_of_words(words: Iterable[Word]) -> list[Turn]:
    """Return the turns of the labelled words, which are in time order."""
    turns: list[Turn] = []
    latest: dict[tuple[int, str], int] = {}  # the number of each speaker's last turn
    has_floor: dict[int, str] = {}
    spellings: dict[str, str] = {}
    for channel, start_s, end_s, _, _, speaker in words:
        if not speaker or end_s <= start_s:
            continue
        speaker = spellings.setdefault(speaker_key(speaker), speaker)
        before = latest.get((channel, speaker))
        pause_s = _LONGEST_PAUSE_S if has_floor.get(channel) == speaker else 0.1
        if before is not None and start_s - turns[before].end_s <= pause_s:
            turns[before] = turns[before]._replace(end_s=max(end_s, turns[before].end_s))
        else:
            latest[channel, speaker] = len(turns)
            turns.append(Turn(channel, start_s, end_s, speaker, TRANSCRIPT))
        has_floor[channel] = speaker
    return turns


def resolved(given: Sequence[Turn], edits: Sequence[SpeakerEdit]) -> list[Turn]:
    """Return one recording's turns: at each time, those of the most trusted source there."""
    names = given_names(given, edits)
    labelled = renamed((turn for turn in given if turn.source == TRANSCRIPT), names)
    voices = renamed(voice_turns(given), shown_names(given, names))
    for upper, source in ((labelled, TRANSCRIPT), (_assigned(edits), PERSON)):
        voices = [*outside(voices, upper, _SHORTEST_REMNANT_S[source]), *upper]
    return _spelt_alike(sorted(voices, key=lambda turn: (turn.start_s, turn)))


def _spelt_alike(turns: list[Turn]) -> list[Turn]:
    """Give "Doctor" and "doctor" one spelling: a person's own, or else the commonest."""
    ranked = Counter(turn.speaker for turn in turns if turn.source != PERSON).most_common()
    names = [name for name, _ in ranked[::-1]] + [t.speaker for t in turns if t.source == PERSON]
    spellings = {speaker_key(name): name for name in names}
    return [turn._replace(speaker=spellings[speaker_key(turn.speaker)]) for turn in turns]


def given_names(given: Sequence[Turn], edits: Sequence[SpeakerEdit]) -> Names:
    """Return what people have called the present labels.

    A transcript's label is known by its text. A diarizer numbers its voices afresh each time, so
    a name goes to the voice that now has most of the turns that were named.
    """
    voices = voice_turns(given)
    lookup = TurnLookup(voices)
    names: dict[tuple[str, str], str] = {}
    named: dict[str, list[Turn]] = {}
    for naming in (edit for edit in edits if isinstance(edit, Naming)):
        heard = [turn for turn in naming.turns if turn.source != TRANSCRIPT]
        names |= {(t.source, t.speaker): naming.new for t in naming.turns if t.source == TRANSCRIPT}
        named[naming.new] = [*named.get(naming.new, ()), *heard]
        for label in dict.fromkeys(turn.speaker for turn in heard):
            shared_s = lookup.seconds_by_speaker(turn for turn in heard if turn.speaker == label)
            shares = {voice: _share_within(voices, voice, named[naming.new]) for voice in shared_s}
            best = max(shared_s, key=lambda v: (round(shared_s[v], 3), shares[v]), default=None)
            if best is not None and shares[best] >= _MAJORITY:
                names[voices[0].source, best] = naming.new
    return names


def _share_within(voices: Sequence[Turn], label: str, others: Sequence[Turn]) -> float:
    own = [turn for turn in voices if turn.speaker == label]
    return 1 - _seconds(outside(own, others, 0.001)) / max(_seconds(own), 0.001)


def _seconds(turns: Iterable[Turn]) -> float:
    return sum(turn.end_s - turn.start_s for turn in turns)


def _assigned(edits: Sequence[SpeakerEdit]) -> list[Turn]:
    """Return the stretches that people gave to someone. One with no speaker takes others back."""
    turns: list[Turn] = []
    for edit in edits:
        if isinstance(edit, Naming):
            turns = [t._replace(speaker=edit.new) if t.speaker == edit.old else t for t in turns]
        else:
            turns = [*outside(turns, [edit], 0.001), edit]
    return [turn for turn in turns if turn.speaker]


def voice_turns(given: Sequence[Turn]) -> list[Turn]:
    """Return a diarizer's turns. One that was imported stands in for ours."""
    source = RTTM if any(turn.source == RTTM for turn in given) else NETWORK
    return [turn for turn in given if turn.source == source]


def shown_names(given: Sequence[Turn], names: Names) -> Names:
    """Return what each label is called: by a person, else by a transcript, else by its number."""
    labelled = [turn for turn in given if turn.source == TRANSCRIPT]
    shown = {(t.source, t.speaker): names.get((t.source, t.speaker), t.speaker) for t in labelled}
    voices = voice_turns(given)
    lent = majority_speakers(voices, renamed(labelled, names))
    taken = set(shown.values())
    used = taken | {turn.speaker for turn in given} | set(names.values())
    free = (label for label in map(numbered, count(1)) if label not in used)
    for source, label in dict.fromkeys((turn.source, turn.speaker) for turn in voices):
        name = names.get((source, label)) or lent.get(label)
        # A transcript's "Speaker 1" need not be ours.
        shown[source, label] = name or (next(free) if label in taken and source != RTTM else label)
    return shown


def renamed(turns: Iterable[Turn], names: Names) -> list[Turn]:
    return [t._replace(speaker=names.get((t.source, t.speaker), t.speaker)) for t in turns]


def majority_speakers(turns: Sequence[Turn], others: Iterable[Turn]) -> dict[str, str]:
    """Return, for each speaker of the turns, the one who mostly speaks then in the others."""
    lookup = TurnLookup(others)
    found = {}
    for speaker in dict.fromkeys(turn.speaker for turn in turns):
        shared_s = lookup.seconds_by_speaker(turn for turn in turns if turn.speaker == speaker)
        best = max(shared_s, key=shared_s.__getitem__, default="")
        if best and shared_s[best] >= max(_MAJORITY * sum(shared_s.values()), _LEAST_SHARED_S):
            found[speaker] = best
    return found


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

    def seconds_by_speaker(self, others: Iterable[Turn]) -> dict[str, float]:
        """Return how long each speaker speaks during those other turns."""
        seconds: dict[str, float] = defaultdict(float)
        for other in others:
            for turn in self.overlapping(*other[:3]):
                shared_s = min(turn.end_s, other.end_s) - max(turn.start_s, other.start_s)
                seconds[turn.speaker] += shared_s
        return seconds

    def speaker_at(self, channel: int | None, time_s: float) -> str | None:
        """Return who speaks then. Of two at once, it is the one who came in later."""
        near = [
            turn
            for n in (self._by_channel if channel is None else [channel])
            for turn in self.overlapping(n, time_s - _REACH_S, time_s + _REACH_S)
        ]

        def remoteness(turn: Turn) -> tuple[float, float]:
            return max(turn.start_s - time_s, time_s - turn.end_s, 0), -turn.start_s

        return min(near, key=remoteness).speaker if near else None

    def speaker_of(self, word: Word) -> str | None:
        """Return who says a word. Where two speak at once, it is still its own speaker's."""
        middle_s = word.middle_s
        present = {turn.speaker for turn in self.overlapping(word.channel, middle_s, middle_s)}
        own = (name for name in present if speaker_key(name) == speaker_key(word.speaker or ""))
        return next(own, None) or self.speaker_at(word.channel, middle_s)


def outside_spans(turns: Sequence[Turn], spans: Sequence[tuple[float, float]]) -> list[Turn]:
    """Return the parts of the turns that some spans of every channel leave."""
    closed = [Turn(n, *span, "", "") for n in {turn.channel for turn in turns} for span in spans]
    return list(outside(turns, closed, 0.001))
