"""Join sentences of the -train sets into tapes, and degrade them as an archive's would be.

Parakeet learnt from some of those sentences, and errs as on real tape only once they are degraded.
"""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from stddb.asr.parakeet import LANGUAGES
from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.decode import open_audio
from stddb.formats.annotations import Cue
from stddb.phonetics.language_model import english_cost
from stddb.phonetics.languages import language_code
from stddb.runtime.arrays import Floats
from stddb.training.waveform_augment import another_voice, degrade

_TAPE_S = 45
_RARE_NATS = 14.5
_PLAIN_SHARE = 0.3  # of the sentences with no rare word, since names are what is hard to find
_CUES = "cues.json"


class Recipe(NamedTuple):
    speech_set: str
    minutes: float
    strength: float  # of the degrading
    part: int = 0  # of three, which share no speaker


RECIPES = {
    "clear": Recipe("english-train", 45, 0.4, 0),
    "worn": Recipe("english-train", 55, 1.5, 1),
    "poor": Recipe("english-train", 55, 3.0, 2),
    "learners": Recipe("english-learners-train", 22, 0.5),
    "world": Recipe("world-train", 30, 0.7),
}


def write_tapes(speech: Path, recipe: Recipe, folder: Path) -> None:
    """Write the tapes, a sheet of their languages, and their sentences."""
    random = np.random.default_rng(0)
    files = {path.stem: path for path in (speech / recipe.speech_set / "audio").rglob("*.*")}
    (folder / "audio").mkdir(parents=True, exist_ok=True)
    cues, languages = {}, {}
    other = random.standard_normal(SAMPLE_RATE, np.float32)
    for number, rows in enumerate(_tapes(speech, recipe, random)):
        parts = [_samples(files[row["recording_id"]]) for row in rows]
        clean = np.concatenate(parts)
        if random.random() < recipe.strength / 6:
            clean, _ = another_voice(clean, random)
        samples = degrade(clean, other, random, recipe.strength)
        other = clean
        name = f"tape-{number:03}"
        samples *= 0.9 / abs(samples).max()
        soundfile.write(folder / "audio" / f"{name}.flac", samples, SAMPLE_RATE)
        shares = np.cumsum([0, *map(len, parts)]) / sum(map(len, parts))
        times_s = (shares * len(samples) / SAMPLE_RATE).tolist()
        cues[name] = [(*times_s[n : n + 2], row["text"]) for n, row in enumerate(rows)]
        languages[name] = _language(rows[0])
    lines = ["recording_id,language", *map(",".join, languages.items())]
    (folder / "recordings.csv").write_text("\n".join(lines), encoding="utf-8")
    (folder / _CUES).write_text(json.dumps(cues), encoding="utf-8")


def read_cues(folder: Path) -> dict[str, list[Cue]] | None:
    """Return each tape's sentences; None, if the tapes have not all been written."""
    if not (folder / _CUES).exists():
        return None
    cues = json.loads((folder / _CUES).read_text(encoding="utf-8"))
    return {name: [Cue(*cue) for cue in own] for name, own in cues.items()}


def _samples(path: Path) -> Floats:
    return np.concatenate(list(open_audio(path).blocks()))[:, 0]


def _tapes(speech: Path, recipe: Recipe, random: np.random.Generator) -> list[list[dict]]:
    with (speech / recipe.speech_set / "transcripts.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    rows = [row for row in rows if _language(row) in LANGUAGES]
    if recipe.speech_set == "english-train":
        speakers = {name: n for n, name in enumerate(dict.fromkeys(r["speaker"] for r in rows))}
        rows = [
            row
            for n, row in enumerate(rows)
            if (speakers[row["speaker"]] if row["speaker"] else n) % 3 == recipe.part
            if _has_rare_word(row) or random.random() < _PLAIN_SHARE
        ]
    tapes = list(_joined(rows))
    chosen = random.permutation(len(tapes))[: round(60 * recipe.minutes / _TAPE_S)]
    return [tapes[n] for n in chosen]


def _joined(rows: list[dict]) -> Iterator[list[dict]]:
    tape: list[dict] = []
    for row in rows:
        seconds = sum(float(own["duration_s"]) for own in tape) + float(row["duration_s"]) / 2
        if tape and (seconds > _TAPE_S or _language(row) != _language(tape[0])):
            yield tape
            tape = []
        tape.append(row)


def _language(row: dict) -> str:
    return language_code(row.get("language", "en")) or ""


def _has_rare_word(row: dict) -> bool:
    return max(map(english_cost, row["text"].split())) > _RARE_NATS
