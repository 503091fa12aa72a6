"""From recordings and transcripts to a model folder. Input is checked before any long work."""

import hashlib
import math
import shutil
import tempfile
from pathlib import Path

import torch

from stddb.audio.clock import to_seconds
from stddb.errors import StddbError
from stddb.layers.model import Model
from stddb.parallel import core_count
from stddb.phonetics.speller import Speller
from stddb.progress import Progress, a_few, counted, log
from stddb.recognizers import model_files
from stddb.training.calibration import write_calibration
from stddb.training.corpus import match_passages, read_utterances
from stddb.training.inventory import choose_speller
from stddb.training.model_folder import write_model
from stddb.training.network import PhoneNetwork
from stddb.training.onnx_files import read_weights
from stddb.training.split import hold_out
from stddb.training.trainer import Trainer, TrainingState
from stddb.training.utterance import Utterance

_LONG_PASSAGE_S = 120


def train_model(
    folder: Path,
    audio_folder: Path,
    transcripts: Path,
    *,
    lexicon: str | None,
    start_from: str,
    minutes: float,
) -> None:
    if not (math.isfinite(minutes) and minutes > 0):
        raise StddbError(f"--minutes must be more than 0, not {minutes:g}")
    if (folder / model_files.DESCRIPTION).exists():
        raise StddbError(f"{folder}: it already holds a model; name another folder, or delete it")
    passages = match_passages(transcripts, audio_folder)
    texts = (passage.text for own in passages.values() for passage in own)
    speller = choose_speller(lexicon, texts, transcripts)
    torch.set_num_threads(core_count())
    network, prior = _starting_point(start_from, speller)
    folder.mkdir(parents=True, exist_ok=True)
    unread: list[str] = []
    utterances = read_utterances(passages, speller, unread.append)
    if unread:
        others = f" (and {len(unread) - 1} more)" if len(unread) > 1 else ""
        raise StddbError(f"{min(unread)}{others}; mend it, or take it out of {transcripts}")
    learnt, held_out = _split(utterances, transcripts)
    checkpoint = folder / f"checkpoint-{_fingerprint(utterances, speller)}.pt"
    log.info(
        "resuming from %s" if checkpoint.exists() else "aligning; progress goes to %s", checkpoint
    )
    trainer = Trainer(network, learnt, held_out, checkpoint)
    _check_alignment(trainer.unaligned, learnt, transcripts)
    _run(trainer, 60 * minutes)
    with tempfile.TemporaryDirectory() as scratch:
        (draft := Path(scratch, folder.resolve().name)).mkdir()
        error = write_model(draft, network, speller, learnt, held_out)
        write_calibration(draft, held_out, prior)
        # The description goes last: a folder that has it is whole.
        for path in sorted(draft.iterdir(), key=lambda path: path.name == model_files.DESCRIPTION):
            shutil.copy(path, folder)
    checkpoint.unlink()
    log.info("wrote %s; phone error on held-out speech: %.1f%%", folder, 100 * error)


def _starting_point(
    start_from: str, speller: Speller
) -> tuple[PhoneNetwork, model_files.Calibration]:
    torch.manual_seed(0)
    network = PhoneNetwork(len(speller.phones))
    if start_from == "none":
        return network, {}
    origin = model_files.BUNDLED_FOLDER if start_from == "english" else Path(start_from)
    model = Model.from_folder(origin)
    weights, own = read_weights(model.read(model_files.NETWORK) or b""), network.state_dict()
    if model.description.phones != speller.phones:
        weights |= {
            name: own[name] for name in own if name.startswith(("frame_head", "spike_head"))
        }
    if any(name not in weights or weights[name].shape != own[name].shape for name in own):
        raise StddbError(f"{origin}: training can only start from a model that 'stddb train' made")
    network.load_state_dict(weights)
    return network, model.calibration


def _split(
    utterances: list[Utterance], transcripts: Path
) -> tuple[list[Utterance], list[Utterance]]:
    transcribed = [utterance for utterance in utterances if utterance.words]
    if len({utterance.words for utterance in transcribed}) < 2:
        raise StddbError(
            f"{transcripts}: two different sentences are the least, since some are held out; "
            "cut a long recording up, or give a CTM"
        )
    lengths = [to_seconds(len(utterance.spectra)) for utterance in transcribed]
    log.info("%s, %.1f minutes", counted(len(lengths), "transcribed passage"), sum(lengths) / 60)
    if sum(length for length in lengths if length > _LONG_PASSAGE_S) > sum(lengths) / 2:
        log.warning("passages of minutes align poorly: cut them into sentences, or give a CTM")
    return hold_out(utterances)


def _fingerprint(utterances: list[Utterance], speller: Speller) -> str:
    """Names the checkpoint, so that other data can never resume from it."""
    facts = (
        speller.phones,
        [(u.recording_id, u.speaker, len(u.spectra), u.words) for u in utterances],
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


def _check_alignment(
    unaligned: list[Utterance], learnt: list[Utterance], transcripts: Path
) -> None:
    names = a_few(utterance.recording_id for utterance in unaligned)
    if len(unaligned) == sum(bool(utterance.words) for utterance in learnt):
        raise StddbError(f"{transcripts}: every text is too long for its recording, as in {names}")
    if unaligned:
        log.warning("left out, as the text is too long for the sound: %s", names)


def _run(trainer: Trainer, budget_s: float) -> None:
    shown_s = trainer.state.seconds

    def show(state: TrainingState) -> None:
        nonlocal shown_s
        note = f" (held-out phone error {state.errors[-1]:.1%})" if state.errors else ""
        bar.advance(state.seconds - shown_s, note)
        shown_s = state.seconds

    with Progress("Training", budget_s - shown_s) as bar:
        trainer.run(budget_s, show)
