"""Fit the chance that a word of Parakeet's is right, into stddb/transcripts/confidence.json.

    python tools/fit_confidence.py SPEECH_FOLDER

Sentences of the -train sets are joined into tapes. Parakeet learnt from some of them, so most are
degraded, until it errs about as often as on real tape.
"""

import argparse
import csv
import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from faster_whisper import decode_audio
from rapidfuzz.distance import Levenshtein

import stddb
from stddb.asr.protocol import RecognizerChoice
from stddb.audio.clock import SAMPLE_RATE
from stddb.phonetics.normalisation import token_readings
from stddb.scoring.calibration import fit
from stddb.training.waveform_augment import degrade
from stddb.transcripts import checking
from stddb.transcripts.listener import Listener
from stddb.transcripts.passages import with_pauses
from stddb.transcripts.unwritten import passages_of_recording

_TAPES = {"english-train": 70, "english-learners-train": 12, "world-train": 30}
_SENTENCES = 5
_STRENGTHS = 0, 1, 2, 3
_CHOICE = RecognizerChoice.named("parakeet")


def write_tapes(speech: Path, folder: Path) -> Iterator[tuple[str, tuple[str, str]]]:
    """Yield each tape's name, with its language and text."""
    random = np.random.default_rng(0)
    for name, count in _TAPES.items():
        files = {path.stem: str(path) for path in (speech / name / "audio").rglob("*.*")}
        with (speech / name / "transcripts.tsv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
        rows = [row for row in rows if _CHOICE.recognizer().knows(row.get("language", "en"))]
        for number, first in enumerate(random.choice(len(rows), count, replace=False)):
            language = rows[first].get("language", "en")
            said = [
                r for r in rows[first : first + _SENTENCES] if r.get("language", "en") == language
            ]
            samples = np.concatenate([decode_audio(files[row["recording_id"]]) for row in said])
            other = np.resize(decode_audio(files[rows[first - 50]["recording_id"]]), len(samples))
            samples = degrade(samples, other, random, random.choice(_STRENGTHS))
            soundfile.write(folder / f"{name}-{number}.wav", samples, SAMPLE_RATE, "FLOAT")
            yield f"{name}-{number}", (language, " ".join(row["text"] for row in said))


def are_right(written: list[str], said: str) -> list[bool]:
    reference = [word for ways in token_readings(said.split()) for word in ways[0]]
    read = [(n, word) for n, ways in enumerate(token_readings(written)) for word in ways[0]]
    edits = Levenshtein.editops(reference, [word for _, word in read])
    wrong = {read[edit.dest_pos][0] for edit in edits if edit.tag != "delete"}
    return [n not in wrong for n in range(len(written))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    checking.WEIGHTS_FILE.write_text("{}", encoding="utf-8")  # so that the words come unchecked
    with tempfile.TemporaryDirectory() as folder, stddb.connect(Path(folder, "a.stddb")) as db:
        tapes = dict(write_tapes(parser.parse_args().speech, Path(folder)))
        db.add(folder, words="none", speakers="none")
        passages = []
        with db._engine.reading("") as reader:
            for name, (language, _) in tapes.items():
                own = passages_of_recording(reader, reader.corpus(), name)
                own = with_pauses(own, reader.corpus().durations_s[name])
                passages += [replace(passage, language=language) for passage in own]
        texts = {
            p: t for heard in Listener(_CHOICE).read_through(passages) for p, t in heard.items()
        }
    columns, right = [], []
    for name, (_, said) in tapes.items():
        heard = [(p, texts[p].words) for p in passages if p.file.recording_id == name]
        right += are_right([word.text for _, words in heard for word in words], said)
        columns += [checking.features(w, checking.fit_of(p, w)) for p, w in heard if w]
    features = {name: np.concatenate([own[name] for own in columns]) for name in columns[0]}
    weights = fit(features, np.array(right), np.zeros(len(right)), {}, 1.0)
    print(f"{np.mean(right):.1%} of {len(right)} words are right: {weights}")
    text = json.dumps({_CHOICE.source: weights}, indent=1)
    checking.WEIGHTS_FILE.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
