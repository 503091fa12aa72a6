"""Long recordings with their reference words, and the errors of a text against them."""

import json
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from huggingface_hub import hf_hub_download
from rapidfuzz.distance import Levenshtein
from transformers.models.whisper.english_normalizer import (
    BasicTextNormalizer,
    EnglishTextNormalizer,
)

from stddb.models.checkpoints import WHISPER_SMALL


class Errors(NamedTuple):
    words: int
    wrong: int
    missing: int
    extra: int

    def __str__(self) -> str:
        lost = (self.wrong + self.missing) / self.words
        return f"{lost:.2%} wrong or missing, word error {sum(self[1:]) / self.words:.2%}"


def errors(pairs: list[tuple[str, str]], language: str = "en") -> Errors:
    """Count over pairs of a reference and a text."""
    words = 0
    tags: list[str] = []
    for said, written in pairs:
        reference = normalised(said, language)
        words += len(reference)
        tags += [edit.tag for edit in Levenshtein.editops(reference, normalised(written, language))]
    return Errors(words, *map(tags.count, ("replace", "delete", "insert")))


def normalised(text: str, language: str) -> list[str]:
    """Normalise as the Open ASR Leaderboard does."""
    if language != "en":
        return BasicTextNormalizer()(text.replace("\u0130", "i")).split()
    text = re.sub(r"\balright\b", "all right", _english_normalizer()(text))
    # The references have no signs, and write 4.6% as "4 6".
    return re.findall(r"[^\W_]+", re.sub(r"\bok\b", "okay", text))


@cache
def _english_normalizer() -> Any:
    path = hf_hub_download(WHISPER_SMALL.repository, "normalizer.json")
    return EnglishTextNormalizer(json.loads(Path(path).read_bytes()))
