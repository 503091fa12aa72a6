"""What every recogniser is given and gives back. Each keeps its quirks in its own file."""

import pkgutil
import threading
from collections.abc import Mapping, Sequence
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Protocol

from stddb.errors import StddbError
from stddb.methods.lattice.graph import Lattice
from stddb.models.catalogue import RECOGNIZERS
from stddb.phonetics.timed_words import Word
from stddb.runtime.arrays import Floats

_loading = threading.Lock()


class Clip(NamedTuple):
    samples: Floats  # at 16 kHz
    language: str | None  # None if the recogniser is to tell
    needs_times: bool = True  # if not, our aligner can time its words
    speech: Floats | None = None  # the index's probability of speech, for each tick


class Recognition(NamedTuple):
    """What was said in a clip. Times count from its start."""

    words: list[Word]
    language: str | None  # None if it could not be told, and then there are no words
    is_timed: bool = True
    lattice: Lattice | None = None  # the words are its best path


class Recognizer(Protocol):
    """Making one is cheap, and fetches nothing. Any number of threads may then call it."""

    max_seconds: float  # of the clips of one call together
    only_language: str | None  # if it knows just one
    tells_language: bool  # if not, only its confidence shows whether it knows what it hears
    hears_pauses: bool  # whether it can be given them without making up words

    def __init__(self, model: str, device: str) -> None: ...

    def load(self) -> None:
        """Fetch, convert and open the model, unless that has been done."""

    def knows(self, language: str) -> bool: ...

    def transcribe(self, clips: Sequence[Clip]) -> list[Recognition]: ...

    def language_posteriors(self, clips: Sequence[Clip]) -> list[Mapping[str, float]]:
        """Return what it takes each clip's language to be."""


class RecognizerChoice(NamedTuple):
    """Names a recogniser, here or on a worker."""

    source: str
    model: str
    device: str = "cpu"

    @classmethod
    def named(
        cls, source: str, model: str | PathLike[str] | None = None, device: str | None = None
    ) -> "RecognizerChoice":
        """Fill in the default model, and make a folder's name hold in any working folder."""
        if source not in RECOGNIZERS:
            raise StddbError(f"words must be one of {', '.join(RECOGNIZERS)}, not {source!r}")
        if model and Path(model).is_dir():
            model = Path(model).resolve()
        defaults = (checkpoint.repository for checkpoint in RECOGNIZERS[source].checkpoints)
        return cls(source, str(model or next(defaults, source)), device or "cpu")

    @classmethod
    def of_model(cls, model: str | PathLike[str]) -> "RecognizerChoice":
        """Return the recogniser that has pinned a model. Any other model is Whisper's."""
        for source, entry in RECOGNIZERS.items():
            if any(checkpoint.repository == model for checkpoint in entry.checkpoints):
                return cls.named(source, model)
        return cls.named("whisper", model)

    @property
    def title(self) -> str:
        return RECOGNIZERS[self.source].title

    def recognizer(self) -> Recognizer:
        with _loading:
            return _made(RECOGNIZERS[self.source].implementation, self.model, self.device)

    def load(self) -> Recognizer:
        recognizer = self.recognizer()
        with _loading:
            recognizer.load()
        return recognizer


@lru_cache(maxsize=4)
def _made(implementation: str, model: str, device: str) -> Recognizer:
    return pkgutil.resolve_name(implementation)(model, device)
