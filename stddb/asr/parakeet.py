"""Words and lattices for up to a minute of speech, from NVIDIA's Parakeet TDT 0.6B v3.

It cannot be told the language, and does not say which it wrote.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from stddb.acoustic.network import open_session
from stddb.asr.protocol import Clip, Recognition
from stddb.asr.transducer import Matrix, TokenBeam, Transducer, token_lattice
from stddb.asr.word_lattice import word_lattice
from stddb.audio.clock import SAMPLE_RATE
from stddb.errors import StddbError, first_line
from stddb.features.parakeet_mel import parakeet_mel
from stddb.models.catalogue import checkpoints
from stddb.models.checkpoints import CONVERTED
from stddb.runtime.arrays import Floats

LANGUAGES = frozenset(
    "bg cs da de el en es et fi fr hr hu it lt lv mt nl pl pt ro ru sk sl sv uk".split()
)
FRAME_MS = 80
_TICKS_A_FRAME = 8
_TICKS_AT_ONCE = 256  # of the first convolutions, whose output then stays in the processor's cache
_USUAL_SPEECH = 0.7  # of a clip, where the index has no phones to tell by
_SHORTEST = SAMPLE_RATE // 2


class Parakeet:
    max_seconds = 59.5  # it errs less with more context, but attention grows with the square
    only_language = None
    tells_language = False
    hears_pauses = True
    beam = TokenBeam()

    def __init__(self, model: str, device: str) -> None:
        self._name = model
        self._graphs: list[Any] = []

    @staticmethod
    def folder_of(model: str) -> Path:
        if model not in checkpoints():
            return Path(model)
        return checkpoints()[model].converted(_convert)

    def load(self) -> None:
        if self._graphs:
            return
        folder = self.folder_of(self._name)
        try:
            with np.load(folder / CONVERTED) as arrays:
                matrices = (
                    Matrix(*(arrays[f"{name}_{part}"] for part in Matrix._fields))
                    for name in Transducer._fields[1:]
                )
                self._transducer = Transducer(arrays["embeddings"], *matrices)
                tokens = arrays["tokens"].tolist()
            self._texts = ["", *("" if token.startswith("<") else token for token in tokens)]
            paths = sorted(folder.glob("*.onnx"))
            self._graphs = [open_session(path.read_bytes(), shares_memory=True) for path in paths]
        except (OSError, ValueError, KeyError, BadZipFile) as error:
            cause = f"cannot load Parakeet ({first_line(error)})"
            raise StddbError(f"{folder}: {cause}; delete that folder, and try again") from error

    def knows(self, language: str) -> bool:
        return language in LANGUAGES

    def transcribe(self, clips: Sequence[Clip]) -> list[Recognition]:
        return [
            self.decoded(self.encoded(clip.samples), clip)
            if clip.language
            else Recognition([], None)
            for clip in clips
        ]

    def language_posteriors(self, clips: Sequence[Clip]) -> list[Mapping[str, float]]:
        return [{} for _ in clips]

    def encoded(self, samples: Floats) -> Floats:
        """Return a row for each frame."""
        spectra = parakeet_mel(np.pad(samples, (0, max(0, _SHORTEST - len(samples)))))
        parts = []
        for start in range(0, len(spectra), _TICKS_AT_ONCE):
            context = min(start, _TICKS_A_FRAME)
            rows = _run(self._graphs[0], spectra[start - context : start + _TICKS_AT_ONCE])
            parts.append(rows[context // _TICKS_A_FRAME :])
        hidden = np.concatenate(parts)
        for graph in self._graphs[1:]:
            hidden = _run(graph, hidden)
        return hidden

    def decoded(self, encoded: Floats, clip: Clip) -> Recognition:
        speech = np.full((len(encoded), _TICKS_A_FRAME), _USUAL_SPEECH)
        if clip.speech is not None:
            speech.flat[: len(clip.speech)] = clip.speech[: speech.size]
        pieces = token_lattice(self._transducer, encoded, speech.mean(axis=1), self.beam)
        pieces = pieces._replace(times_ms=FRAME_MS * pieces.times_ms)
        words, lattice = word_lattice(pieces, self._texts)
        return Recognition(words, clip.language, lattice=lattice)


def _run(graph: Any, rows: Floats) -> Floats:
    return graph.run(None, {graph.get_inputs()[0].name: rows[None]})[0][0]


def _convert(files: Mapping[str, Path], folder: Path) -> None:
    from stddb.models.parakeet_conversion import convert

    convert(files, folder)
