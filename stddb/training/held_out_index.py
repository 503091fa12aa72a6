"""Index held-out speech in a scratch database, where searches can be tried and marked."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf
from pathlib import Path
from random import Random

import numpy as np
import soundfile

from stddb.audio.clock import SAMPLE_RATE
from stddb.evaluation.hit_alignment import Judged, Place, PutativeHit, Reference, Token, place_of
from stddb.formats.annotations import Cue
from stddb.ingest import audio_files
from stddb.ingest.file_plan import find_audio_paths
from stddb.ingest.transcription import Transcriber, Transcribing
from stddb.layers.corpus import Corpus
from stddb.phonetics.words import split_words
from stddb.runtime.arrays import Bools
from stddb.runtime.progress import log
from stddb.scoring.hits import Hits
from stddb.store.file import DatabaseFile
from stddb.store.reader import Reader
from stddb.training.utterance import Utterance
from stddb.training.waveform_augment import degrade
from stddb.transcripts.listener import run_here
from stddb.transcripts.timing import time_cue

_FEWEST_PHONES = 3
_MOST_OCCURRENCES = 25
_PHRASE_SHARE = 0.15


@dataclass(frozen=True)
class HeldOutIndex:
    """The reference is the transcripts, aligned by the network."""

    corpus: Corpus
    reader: Reader
    folder: Path  # of a WAV file for each recording
    texts: dict[str, list[Cue]]

    @cached_property
    def tokens(self) -> list[Token]:
        tokens = []
        for name, cues in self.texts.items():
            for cue in cues:
                plain = cue._replace(text=" ".join(split_words(cue.text)))
                timed = time_cue(self.corpus, name, self.corpus.durations_s[name], plain)
                tokens += [Token(name, 1, None, *word[1:4]) for word in timed.words]
        return tokens

    @cached_property
    def _reference(self) -> Reference:
        return Reference(self.tokens)

    def occurrences(self, term: str) -> list[Place]:
        return list(map(place_of, self._reference.runs(term.split())))

    def terms(self, count: int) -> list[str]:
        """Return words and two-word phrases such as people look for: neither tiny nor
        everywhere.
        """
        words = [token.text for token in self.tokens]
        phrases = [f"{first} {second}" for first, second in pairwise(words)]
        chosen = []
        for texts, share in ((words, 1 - _PHRASE_SHARE), (phrases, _PHRASE_SHARE)):
            fit = [text for text in dict.fromkeys(texts) if self._is_fit(text)]
            chosen += Random(0).sample(fit, min(len(fit), round(share * count)))
        return chosen

    def marked(self, hits: Hits, occurrences: list[Place]) -> Bools:
        found = [
            PutativeHit(
                Place(self.corpus.tracks[track][0], 1, start / 1000, end / 1000), score, True
            )
            for track, start, end, score in zip(*hits, strict=True)
        ]
        return np.array(Judged.of(found, occurrences).partners) >= 0

    def _is_fit(self, text: str) -> bool:
        sizes = [len(phones) for _, phones in self.corpus.settings.speller.usual_words(text)]
        is_sayable = len(sizes) == len(text.split()) and min(sizes) >= _FEWEST_PHONES
        return is_sayable and 0 < len(self.occurrences(text)) <= _MOST_OCCURRENCES


@contextmanager
def held_out_index(
    model: Path,
    held_out: list[Utterance],
    words: Transcribing | None = None,
    *,
    is_degraded: bool = False,
) -> Iterator[HeldOutIndex]:
    # Windows removes no file that is still mapped.
    with tempfile.TemporaryDirectory(prefix="stddb-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        texts = dict[str, list[Cue]]()
        random = np.random.default_rng(0)
        for n, utterance in enumerate(held_out):
            texts[str(n)] = [Cue(0, inf, utterance.passage.text)]
            samples = utterance.samples.astype(np.float32)
            if is_degraded:
                other = held_out[int(random.integers(len(held_out)))].samples.astype(np.float32)
                samples = degrade(samples, other, random, 1.0)
            soundfile.write(folder / f"{n}.wav", samples, SAMPLE_RATE, "FLOAT")
        with (
            closing(DatabaseFile(folder / "held-out.stddb", read_only=False)) as file,
            closing(Reader(file)) as reader,
        ):
            indexing = audio_files.Indexing(model, progress=True)
            audio_files.add(file.connection, list(find_audio_paths([folder], log.error)), indexing)
            if words:
                Transcriber(reader, lambda: nullcontext(file.connection), words, run_here).run(
                    sorted(texts)
                )
            yield HeldOutIndex(reader.corpus(), reader, folder, texts)
