"""Train our heads on a Whisper encoder, and fit their costs and calibration.

    python tools/train_base.py SPEECH_FOLDER WORK_FOLDER

SPEECH_FOLDER holds the three training sets that docs/models.md describes. The model is left in
WORK_FOLDER/SIZE; all but its model.onnx belongs in stddb/models/shipped/SIZE. Run it again to
resume.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from stddb.models.encoders import ENCODERS
from stddb.phonetics.speller import Speller
from stddb.training.corpus import match_passages
from stddb.training.pipeline import TrainingSet, read_all, train
from stddb.training.split import hold_out
from stddb.training.starting_point import untrained_heads

# The smaller sets are augmented more often, so that they are not drowned.
COPIES = {"english-learners-train": 4, "world-train": 4, "english-train": 2}
# Their spelling, romanised, says too little of their sound.
UNUSED_LANGUAGES = {"ar", "fa", "ga-IE", "ja", "th", "zh-HK"}
# Five families and two scripts, to calibrate on as languages that the heads never met.
HELD_OUT_LANGUAGES = {"cnh", "fi", "ky", "ro", "sl"}
SPELLER = Speller(spelling="universal")


def training_set(folder: Path, every: int = 1) -> TrainingSet:
    transcripts = folder / "transcripts.tsv"
    passages = match_passages(transcripts, folder / "audio")
    used = {
        path: said for path, said in passages.items() if said[0].language not in UNUSED_LANGUAGES
    }
    utterances = read_all(dict(list(used.items())[::every]), SPELLER, transcripts)
    if foreign := [u for u in utterances if u.passage.language in HELD_OUT_LANGUAGES]:
        learnt = [u for u in utterances if u.passage.language not in HELD_OUT_LANGUAGES]
        return TrainingSet(utterances, learnt, [u for u in foreign if u.words], COPIES[folder.name])
    return TrainingSet(utterances, *hold_out(utterances), COPIES[folder.name])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--size", default="base", choices=["tiny", "base", "small"])
    parser.add_argument("--minutes", type=float, default=20, help="besides encoding")
    parser.add_argument("--layers", type=int, nargs="+", help="of the encoder, counted from 1")
    parser.add_argument("--every", type=int, default=1, help="for a trial: use each Nth recording")
    given = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("stddb").setLevel(logging.INFO)
    encoder = ENCODERS[f"whisper-{given.size}"]
    encoder = replace(encoder, layers=tuple(given.layers or encoder.layers))
    folder = given.work / "-".join(map(str, [given.size, *(given.layers or [])]))
    folder.mkdir(parents=True, exist_ok=True)
    sets = [training_set(given.speech / name, given.every) for name in COPIES]
    start = untrained_heads(encoder, SPELLER)
    train(folder, sets, SPELLER, start, given.minutes, given.work / "features")


if __name__ == "__main__":
    main()
