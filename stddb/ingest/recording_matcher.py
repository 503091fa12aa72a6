"""Tie what a file says to the database's recordings, and time its words."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from stddb.audio.files import NameMatcher, as_text
from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Said
from stddb.ingest.word_alignment import timed_words
from stddb.layers.corpus import Corpus
from stddb.parallel import parallel_map
from stddb.progress import a_few
from stddb.recognizers.words import Hypothesis
from stddb.store.recordings import Recording


class RecordingMatcher:
    def __init__(self, corpus: Corpus, known: Mapping[str, Recording]) -> None:
        self._corpus, self._known = corpus, known
        self._matcher = NameMatcher({name: recording.path for name, recording in known.items()})

    def recording_id(self, path: Path, name: str, media: Sequence[str] = ()) -> str:
        """The name itself if it is no recording's."""
        matches = [self._matcher.candidates(other) for other in (*media, name)]
        if sure := next((names[0] for names in matches if len(names) == 1), None):
            return sure
        if names := next(filter(None, matches), None):
            raise StddbError(f"{path}: {name!r} could be any of {a_few(names)}; use its id")
        return as_text(name)

    def hypotheses(
        self, path: Path, found: Sequence[Said], recording: str | None = None
    ) -> list[tuple[str, Hypothesis]]:
        """Each with its recording's id. ``recording`` overrides the file."""
        if recording is not None and len(found) > 1:
            names = a_few(said.name for said in found)
            raise StddbError(f"{path}: --recording names one recording, but it has {names}")
        parts = []
        for said in found:
            name = self.recording_id(
                path, *((recording,) if recording else (said.name, said.media))
            )
            # One side of a call, split off into its own file, keeps its letter in the transcript.
            is_mono = name in self._known and self._known[name].channels == 1
            is_mono = is_mono and len({part.channel for part in said.parts}) == 1
            parts += [(name, _on_first_channel(part) if is_mono else part) for part in said.parts]
        return parallel_map(lambda pair: (pair[0], self._timed(*pair)), parts)

    def _timed(self, name: str, part: Hypothesis | Cue) -> Hypothesis:
        if isinstance(part, Hypothesis):
            return part
        return timed_words(
            self._corpus, name, self._known.get(name, Recording(name)).duration_s, part
        )


def _on_first_channel(part: Hypothesis | Cue) -> Hypothesis | Cue:
    if isinstance(part, Cue):
        return part._replace(channel=1)
    return Hypothesis(1, [word._replace(channel=1) for word in part.words], part.lattice)
