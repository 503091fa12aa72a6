"""From recordings and transcripts to a model folder. Input is checked before any long work."""

import hashlib
import math
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from stddb.acoustic import model_files
from stddb.audio.clock import to_seconds
from stddb.errors import StddbError
from stddb.formats.passages import TrainingText
from stddb.phonetics.speller import Speller
from stddb.runtime.parallel import core_count
from stddb.runtime.progress import Progress, a_few, counted, log
from stddb.training.calibration import write_calibration
from stddb.training.clips import encoded_copies
from stddb.training.corpus import match_passages, read_utterances
from stddb.training.encoder_cache import Encoded
from stddb.training.head_task import HeadTask
from stddb.training.inventory import choose_speller
from stddb.training.model_folder import write_model
from stddb.training.network import PhoneNetwork
from stddb.training.spectrum_task import SpectrumTask
from stddb.training.split import hold_out
from stddb.training.starting_point import StartingPoint, starting_point
from stddb.training.task import Task
from stddb.training.trainer import Trainer, TrainingState
from stddb.training.utterance import Utterance
from stddb.training.validation import SHORTEST_PHONE

_LONG_PASSAGE_S = 120
_ENCODED_PER_SECOND = 45  # seconds of speech for each of training: a third more time, on two cores
_MOST_COPIES = 12


class TrainingSet(NamedTuple):
    utterances: list[Utterance]
    learnt: list[Utterance]
    held_out: list[Utterance]
    copies: int  # of each utterance, augmented, for heads on an encoder


def train_model(
    folder: Path,
    audio_folder: Path,
    transcripts: Path,
    *,
    lexicon: str | None,
    start_from: str | None,
    minutes: float,
    tiers: Sequence[str] = (),
) -> None:
    if not (math.isfinite(minutes) and minutes > 0):
        raise StddbError(f"--minutes must be more than 0, not {minutes:g}")
    if (folder / model_files.DESCRIPTION).exists():
        raise StddbError(f"{folder}: it already holds a model; name another folder, or delete it")
    passages = match_passages(transcripts, audio_folder, tiers)
    texts = (passage.text for of_recording in passages.values() for passage in of_recording)
    speller = choose_speller(lexicon, texts, transcripts)
    start = starting_point(start_from, speller)
    if speller.reads_english and start.model and start.model.speller.reads_english:
        speller = Speller(spelling=start.model.speller.spelling)  # it keeps its other languages
    folder.mkdir(parents=True, exist_ok=True)
    utterances = read_all(passages, speller, transcripts)
    seconds = to_seconds(sum(utterance.ticks for utterance in utterances))
    copies = int(np.clip(60 * minutes * _ENCODED_PER_SECOND / seconds, 1, _MOST_COPIES))
    speech = TrainingSet(utterances, *hold_out(utterances), copies)
    train(folder, [speech], speller, start, minutes, folder / "features")
    shutil.rmtree(folder / "features", ignore_errors=True)


def read_all(
    passages: dict[Path, list[TrainingText]], speller: Speller, transcripts: Path
) -> list[Utterance]:
    unread: list[str] = []
    utterances = read_utterances(passages, speller, unread.append)
    if unread:
        others = f" (and {len(unread) - 1} more)" if len(unread) > 1 else ""
        raise StddbError(f"{min(unread)}{others}; mend it, or take it out of {transcripts}")
    transcribed = [utterance for utterance in utterances if utterance.words]
    if len({utterance.words for utterance in transcribed}) < 2:
        raise StddbError(
            f"{transcripts}: two different sentences are the least, since some are held out; "
            "cut a long recording up, or give a CTM"
        )
    if all(_is_too_long(utterance) for utterance in transcribed):
        names = a_few(utterance.recording_id for utterance in transcribed)
        raise StddbError(f"{transcripts}: every text is too long for its recording, as in {names}")
    lengths = [to_seconds(utterance.ticks) for utterance in transcribed]
    log.info("%s, %.1f minutes", counted(len(lengths), "transcribed passage"), sum(lengths) / 60)
    if sum(length for length in lengths if length > _LONG_PASSAGE_S) > sum(lengths) / 2:
        log.warning("passages of minutes align poorly: cut them into sentences, or give a CTM")
    return utterances


def train(
    folder: Path,
    sets: Sequence[TrainingSet],
    speller: Speller,
    start: StartingPoint,
    minutes: float,
    cache: Path,
) -> None:
    """Train a model into a folder. ``cache`` is a folder for the encoder's output."""
    torch.set_num_threads(core_count())
    learnt = [utterance for part in sets for utterance in part.learnt]
    held_out = [utterance for part in sets for utterance in part.held_out]
    task = prepare_task(sets, speller, start, cache)
    checkpoint = folder / f"checkpoint-{_fingerprint(learnt, speller, start)}.pt"
    log.info(
        "resuming from %s" if checkpoint.exists() else "aligning; progress goes to %s", checkpoint
    )
    trainer = Trainer(task, len(speller.phones), learnt, held_out, checkpoint)
    if names := a_few(utterance.recording_id for utterance in trainer.unaligned):
        log.warning("left out, as the text is too long for the sound: %s", names)
    _run(trainer, 60 * minutes)
    with tempfile.TemporaryDirectory() as scratch:
        (draft := Path(scratch, folder.resolve().name)).mkdir()
        error = write_model(draft, task, speller, learnt, held_out)
        write_calibration(draft, held_out, start.model)
        # The description goes last: a folder that has it is whole.
        for path in sorted(draft.iterdir(), key=lambda path: path.name == model_files.DESCRIPTION):
            shutil.copy(path, folder)
    checkpoint.unlink()
    log.info("wrote %s; phone error on held-out speech: %.1f%%", folder, 100 * error)


def prepare_task(
    sets: Sequence[TrainingSet], speller: Speller, start: StartingPoint, cache: Path
) -> Task:
    if isinstance(start.network, PhoneNetwork):
        return SpectrumTask(start.network)
    copies: dict[Utterance, list[Encoded]] = {}
    for part in sets:
        copies |= encoded_copies(start.network.encoder, part.utterances, part.copies, cache)
    is_universal = speller.spelling == "universal"
    task = HeadTask(start.network, copies, is_universal=is_universal)
    if start.model is None:
        task.standardise_input()
    return task


def _is_too_long(utterance: Utterance) -> bool:
    return SHORTEST_PHONE * len(utterance.phones) > utterance.ticks


def _fingerprint(utterances: list[Utterance], speller: Speller, start: StartingPoint) -> str:
    """Names the checkpoint, so that other data or another kind of network never resumes from it."""
    speech = [(u.recording_id, u.speaker, u.ticks, u.words) for u in utterances]
    shapes = [tuple(weight.shape) for weight in start.network.parameters()]
    return hashlib.sha256(repr((speller.phones, speech, shapes)).encode()).hexdigest()[:12]


def _run(trainer: Trainer, budget_s: float) -> None:
    shown_s = trainer.state.seconds

    def show(state: TrainingState) -> None:
        nonlocal shown_s
        note = f" (held-out phone error {state.errors[-1]:.1%})" if state.errors else ""
        bar.advance(state.seconds - shown_s, note)
        shown_s = state.seconds

    with Progress("Training", budget_s - shown_s) as bar:
        trainer.run(budget_s, show)
