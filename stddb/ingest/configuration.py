"""Choose the front end and the lexicon that a database's layers are made with."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from stddb.acoustic.network import EMBEDDING
from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.decode import open_audio
from stddb.audio.speech import survey
from stddb.errors import StddbError
from stddb.features.projection import principal_projection
from stddb.formats.lexicon import read_lexicon
from stddb.layers.front_end import FrontEnd
from stddb.layers.indexes import Hashing
from stddb.layers.model import Model
from stddb.layers.settings import Settings
from stddb.phonetics.speller import Lexicon
from stddb.store.connection import Connection
from stddb.store.edits import Edit, EditKind, read_edits

_MOST_DENSITY = 1000
_SAMPLE_FILES = 24
_SAMPLE_SEGMENTS = 3  # of each
_SAMPLE_FRAMES = 10_000


def with_lexicon(connection: Connection, settings: Settings, path: Path | None) -> Settings:
    """Add a file's entries. They replace those of the same words, but none that a person kept."""
    if path is None:
        return settings
    lexicon = {**settings.lexicon, **read_lexicon(path, settings.speller.parse)}
    for edit in read_edits(connection, None, EditKind.KEPT_WORD):
        lexicon = with_kept_word(lexicon, edit)
    return replace(settings, lexicon=lexicon)


def with_kept_word(lexicon: Lexicon, kept: Edit, *, is_undone: bool = False) -> dict[str, Any]:
    word = kept.subject or ""
    phones = tuple((kept.value or "").split())
    said = [own for own in lexicon.get(word, ()) if own != phones] + [phones] * (not is_undone)
    return {own: ways for own, ways in {**lexicon, word: said}.items() if ways}


def with_density(settings: Settings, density: float | None) -> Settings:
    if density is not None and not 1 <= density <= _MOST_DENSITY:
        raise StddbError(f"lattice_density must be from 1 to {_MOST_DENSITY}, not {density:g}")
    return replace(settings, lattice_density=density or settings.lattice_density)


def fitted(settings: Settings, model: Model | None, paths: list[Path]) -> Settings | None:
    """Settings for a new sound layer; None if the model needs speech to fit and there is none.

    The projection is fitted once and then kept, so later audio stays on the same scale.
    """
    front_end = FrontEnd(model)
    silence = np.zeros(SAMPLE_RATE, np.float32)
    if model and not model.description.centred and EMBEDDING in front_end.frames(silence):
        if not (sample := _sample_embeddings(front_end, paths[:: len(paths) // _SAMPLE_FILES + 1])):
            return None
        front_end = replace(front_end, projection=principal_projection(np.concatenate(sample)))
    frames = front_end.frames(silence)
    hashing = Hashing.suiting(frames)
    return replace(
        settings, front_end=front_end, frame_kinds=tuple(frames), hashing=hashing, gaussian=None
    )


def _sample_embeddings(front_end: FrontEnd, paths: Iterable[Path]) -> list[np.ndarray]:
    sample: list[np.ndarray] = []
    for path in paths:
        with suppress(StddbError):  # it is reported when the file's turn comes
            cuts = survey(open_audio(path), front_end.ticks_per_frame).cut()
            sample += [
                front_end.outputs(c.samples)[EMBEDDING] for c in islice(cuts, _SAMPLE_SEGMENTS)
            ]
        if sum(map(len, sample)) > _SAMPLE_FRAMES:
            break
    return sample
