"""Turn a trained network into a model folder."""

import json
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

from stddb.acoustic import model_files
from stddb.acoustic.model_files import PhoneStatistics
from stddb.acoustic.phone_decoder import decode
from stddb.acoustic.phone_states import Posteriors
from stddb.features.quantise import quantise_logits
from stddb.phonetics.costs import learn_costs
from stddb.phonetics.speller import Speller
from stddb.runtime.arrays import Floats
from stddb.training.task import Task
from stddb.training.utterance import Utterance

_BIGRAM_SMOOTHING = 0.5


def write_model(
    folder: Path,
    task: Task,
    speller: Speller,
    learnt: list[Utterance],
    held_out: list[Utterance],
) -> float:
    """Write a model, and return its phone error rate on the held-out speech, whose confusions
    become the costs.
    """
    bigram = _bigram(learnt, len(speller.phones))
    pairs = []
    for utterance, heads in zip(held_out, task.log_posteriors(held_out), strict=True):
        by_frame, spikes = map(quantise_logits, heads)
        decoded = decode(Posteriors(by_frame, spikes, by_frame[:0]), bigram).phones
        pairs.append((utterance.phones, decoded.tolist()))
    PhoneStatistics(bigram, learn_costs(speller.phones, pairs)).save(
        folder / model_files.STATISTICS
    )
    for name, data in task.files(learnt).items():
        (folder / name).write_bytes(data)
    if speller.guesser:
        speller.guesser.save(folder / model_files.GUESSER)
    if speller.lexicon:
        lines = (f"{word}\t{' '.join(p)}\n" for word, said in speller.lexicon.items() for p in said)
        (folder / model_files.LEXICON).write_text("".join(lines), encoding="utf-8")
    _describe(folder, task, speller)
    return sum(Levenshtein.distance(*pair) for pair in pairs) / sum(len(said) for said, _ in pairs)


def _describe(folder: Path, task: Task, speller: Speller) -> None:
    of_speller = {"phones": speller.phones, "spelling": speller.spelling, "centred": True}
    fields = {
        "format": model_files.FORMAT,
        "name": folder.resolve().name,
        **task.description(),
        **of_speller,
    }
    lines = (
        f'  "{name}": {json.dumps(value, ensure_ascii=False)}' for name, value in fields.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (folder / model_files.DESCRIPTION).write_text(text, encoding="utf-8")


def _bigram(utterances: list[Utterance], size: int) -> Floats:
    """Return the phone bigram.

    A pause may come between any two words, so each of those is counted both ways.
    """
    counts = np.full((size, size), _BIGRAM_SMOOTHING)
    for utterance in (utterance for utterance in utterances if utterance.words):
        phones = [0, *utterance.phones, 0]
        np.add.at(counts, (phones[:-1], phones[1:]), 1)
        np.add.at(counts, ([word[-1] for word in utterance.words], 0), 0.1)
        np.add.at(counts, (0, [word[0] for word in utterance.words]), 0.1)
    return -np.log(counts / counts.sum(axis=1, keepdims=True))
