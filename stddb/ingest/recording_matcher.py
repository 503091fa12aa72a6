"""Tie what a file says to the database's recordings, and time its words."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from stddb.audio.clock import Interval
from stddb.audio.closed_spans import is_closed
from stddb.audio.files import NameMatcher, as_text
from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Said, Tier
from stddb.ingest import cue_times
from stddb.ingest.cue_channels import on_their_channels
from stddb.ingest.untimed import Choice, time_untimed
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.phonetics.timed_words import Hypothesis
from stddb.runtime.parallel import parallel_map
from stddb.runtime.progress import a_few, counted, log
from stddb.speakers.turns import Turn
from stddb.store.recordings import Recording
from stddb.transcripts.timing import time_cue

_TAPE_NUMBER = (
    r"([\W_]+|(?<=\D))((tape|side|part|reel|disc|pt)[\W_]*)?(\d+|[a-f])([\W_]*(side)?[\W_]*[ab])?"
)


class RecordingMatcher:
    def __init__(
        self, corpus: Corpus, known: Mapping[str, Recording], closed: Mapping[str, list[Interval]]
    ) -> None:
        self._corpus = corpus
        self._known = known
        self._closed = closed
        self.unnamed: set[Path] = set()  # the files that only their words tie to a recording
        self.tiers: dict[tuple[Path, str], list[Tier]] = {}  # by file and recording
        self._matcher = NameMatcher({name: recording.path for name, recording in known.items()})

    def recording_id(self, path: Path, name: str, media: Sequence[str] = ()) -> str:
        """Return the recording that a name means; or the name itself, if it is no recording's."""
        matches = [self._matcher.candidates(other) for other in (*media, name)]
        if sure := next((names[0] for names in matches if len(names) == 1), None):
            return sure
        if names := next(filter(None, matches), None):
            raise StddbError(f"{path}: {name!r} could be any of {a_few(names)}; use its id")
        return as_text(name)

    def hypotheses(
        self, path: Path, found: Sequence[Said], given: Sequence[str] = (), offset_s: float = 0.0
    ) -> list[tuple[str, Hypothesis]]:
        """Return each hypothesis with its recording's id.

        The ``given`` recordings override the file.
        """
        if given and len(found) > 1:
            names = a_few(said.name for said in found)
            raise StddbError(f"{path}: --recording names one recording, but it has {names}")
        parts: list[tuple[str, Hypothesis | Cue]] = []
        for said in found:
            if not (said.is_timed or self._corpus.shards[Layer.PHONES]):
                said = cue_times.by_stamps(said)
            if not said.is_timed:
                parts += self._untimed(path, said, given)
                continue
            if len(given) > 1:
                raise StddbError(f"{path}: it has times, so it can be of only one --recording")
            name = self.recording_id(path, *(given or (said.name, said.media)))
            recording = self._known.get(name, Recording(name))
            placed = cue_times.shifted(path, said.parts, offset_s)
            placed = cue_times.inside(path, placed, name, recording.duration_s)
            # One side of a call, split off into its own file, keeps its letter in the transcript.
            if recording.channels == 1 and len({part.channel for part in placed}) == 1:
                placed = list(map(_on_first_channel, placed))
            elif (recording.channels or 0) > 1:
                placed = on_their_channels(self._corpus, name, placed)
            self.tiers[path, name] = cue_times.shifted_tiers(said.tiers, offset_s)
            cues = cue_times.one_after_another([part for part in placed if isinstance(part, Cue)])
            parts += [(name, part) for part in placed if isinstance(part, Hypothesis)]
            parts += [(name, cue) for cue in self._open_cues(path, name, cues)]
        return parallel_map(lambda pair: (pair[0], self._timed(*pair)), parts)

    def turns(
        self, path: Path, found: Mapping[str, list[Turn]], given: Sequence[str], offset_s: float
    ) -> dict[str, list[Turn]]:
        """Return them by their recordings' ids. Those of a recording that is not here are left."""
        if given and len(found) + len(given) > 2:
            raise StddbError(f"{path}: --recording needs one id, and a file of one recording")
        alone = [path.stem] * (len(found) == 1)  # a diarizer may call its only input "waveform"
        matched = {}
        strangers = []
        for name, turns in found.items():
            ids = (self.recording_id(path, other) for other in given or [name, *alone])
            if (recording := next(filter(None, map(self._known.get, ids)), None)) is None:
                strangers.append(given[0] if given else name)
                continue
            if min(turn.start_s for turn in turns) + offset_s >= (recording.duration_s or math.inf):
                raise StddbError(f"{path}: its turns begin after the end of {recording[0]!r}")
            heard = self._corpus.tracks_of(recording.recording_id).keys()
            # A diarizer hears a mix of the channels.
            is_mixed = len({turn.channel for turn in turns}) == 1 and len(heard) > 0
            matched[recording.recording_id] = [
                Turn(channel, max(0, turn.start_s + offset_s), turn.end_s + offset_s, *turn[3:])
                for turn in turns
                for channel in (heard if is_mixed else [turn.channel])
                if turn.end_s + offset_s > 0
            ]
        if strangers and not matched:
            raise StddbError(f"{path}: it has turns of {a_few(strangers)}; 'stddb add' them first")
        if strangers:
            log.warning("%s: left out the turns of %s, which are not here", path, a_few(strangers))
        return matched

    def _untimed(
        self, path: Path, said: Said, given: Sequence[str]
    ) -> list[tuple[str, Hypothesis]]:
        """Time a text in the recordings that it is named after; or, if there are none, in any."""
        names = [self.recording_id(path, name) for name in given]
        if strangers := [name for name in names if name not in self._known]:
            raise StddbError(f"{path}: it has no times, so 'stddb add' {a_few(strangers)} first")
        if not names:
            matches = [self._matcher.candidates(name) for name in (*said.media, said.name)]
            tapes = (tape for name in said.media for tape in tapes_of(name, self._known))
            names = list(dict.fromkeys([*next(filter(None, matches), []), *tapes]))
        cues = [part for part in said.parts if isinstance(part, Cue)]
        if not names:
            self.unnamed.add(path)
        choice = Choice(names or sorted(self._known), bool(given), is_guessed=not names)
        return time_untimed(self._corpus, path, cues, choice)

    def _open_cues(self, path: Path, name: str, cues: list[Cue]) -> list[Cue]:
        """Return the cues outside redactions.

        A cue that reaches into a redaction goes whole: nothing says which of its words did.
        """
        kept = [c for c in cues if not is_closed(c.start_s, c.end_s, self._closed.get(name, ()))]
        if count := len(cues) - len(kept):
            log.info("%s: left out %s at redactions of %r", path, counted(count, "passage"), name)
        return kept

    def _timed(self, name: str, part: Hypothesis | Cue) -> Hypothesis:
        if isinstance(part, Hypothesis):
            return part
        return time_cue(self._corpus, name, self._known.get(name, Recording(name)).duration_s, part)


def _on_first_channel(part: Hypothesis | Cue) -> Hypothesis | Cue:
    if isinstance(part, Cue):
        return part._replace(channel=1)
    return Hypothesis(1, [word._replace(channel=1) for word in part.words], part.lattice)


def tapes_of(name: str, known: Iterable[str]) -> list[str]:
    """Return the ids of an interview's tapes, as winter-2 and winter_side_b are of winter."""
    pattern = re.compile(rf"(.*/)?{re.escape(as_text(name))}{_TAPE_NUMBER}", re.IGNORECASE)
    return [] if "/" in name else sorted(filter(pattern.fullmatch, known))
