"""Turn a trained network into a model folder."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from stddb.arrays import Floats
from stddb.audio.clock import to_seconds
from stddb.features.projection import principal_projection
from stddb.features.quantise import quantise_logits
from stddb.phonetics.costs import learn_costs
from stddb.phonetics.speller import Speller
from stddb.recognizers import model_files
from stddb.recognizers.model_files import Description, PhoneStatistics
from stddb.recognizers.phone_decoder import decode
from stddb.recognizers.phone_states import Posteriors
from stddb.training.network import CONTEXT_FRAMES, TICKS_PER_FRAME, PhoneNetwork
from stddb.training.onnx_files import export
from stddb.training.utterance import Utterance
from stddb.training.validation import hear

_PROJECTION_UTTERANCES = 300
_PROJECTION_TICKS = 900  # of each
_BIGRAM_SMOOTHING = 0.5


def write_model(
    folder: Path,
    network: PhoneNetwork,
    speller: Speller,
    learnt: list[Utterance],
    held_out: list[Utterance],
) -> float:
    """Returns the phone error rate on the held-out speech, whose confusions become the costs."""
    bigram = _bigram(learnt, len(speller.phones))
    pairs = []
    for utterance, heads in zip(held_out, hear(network, held_out), strict=True):
        by_frame, spikes = map(quantise_logits, heads)
        decoded = decode(Posteriors(by_frame, spikes, by_frame[:0]), bigram).phones
        pairs.append((utterance.phones, decoded.tolist()))
    PhoneStatistics(bigram, learn_costs(speller.phones, pairs)).save(
        folder / model_files.STATISTICS
    )
    (folder / model_files.NETWORK).write_bytes(export(network, _projection(network, learnt)))
    if speller.guesser:
        speller.guesser.save(folder / model_files.GUESSER)
    if speller.lexicon:
        lines = (f"{word}\t{' '.join(p)}\n" for word, said in speller.lexicon.items() for p in said)
        (folder / model_files.LEXICON).write_text("".join(lines), encoding="utf-8")
    _describe(folder, speller)
    return sum(Levenshtein.distance(*pair) for pair in pairs) / sum(len(said) for said, _ in pairs)


def _describe(folder: Path, speller: Speller) -> None:
    description = Description(
        frame_s=to_seconds(TICKS_PER_FRAME),
        name=folder.resolve().name,
        input="log_mel",
        context_s=to_seconds(CONTEXT_FRAMES * TICKS_PER_FRAME),
        phones=speller.phones,
        spelling=speller.spelling,
        centred=True,
    )
    fields = {"format": model_files.FORMAT, **asdict(description)}
    lines = (
        f'  "{name}": {json.dumps(value, ensure_ascii=False)}' for name, value in fields.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (folder / model_files.DESCRIPTION).write_text(text, encoding="utf-8")


def _bigram(utterances: list[Utterance], size: int) -> Floats:
    """A pause may come between any two words, so each of those is counted both ways."""
    counts = np.full((size, size), _BIGRAM_SMOOTHING)
    for utterance in (utterance for utterance in utterances if utterance.words):
        phones = [0, *utterance.phones, 0]
        np.add.at(counts, (phones[:-1], phones[1:]), 1)
        np.add.at(counts, ([word[-1] for word in utterance.words], 0), 0.1)
        np.add.at(counts, (0, [word[0] for word in utterance.words]), 0.1)
    return -np.log(counts / counts.sum(axis=1, keepdims=True))


def _projection(network: PhoneNetwork, utterances: list[Utterance]) -> Floats:
    """Fitted on speech alone, or the first axis would only tell it from silence."""
    everything, speech = [], []
    for utterance in utterances[:: len(utterances) // _PROJECTION_UTTERANCES + 1]:
        ticks = min(_PROJECTION_TICKS, len(utterance.spectra) // TICKS_PER_FRAME * TICKS_PER_FRAME)
        with torch.no_grad():
            layers = network.layers(torch.from_numpy(utterance.spectra[None, :ticks]).float())
            is_speech = network.heads(layers[-1])[0][0].argmax(dim=1).numpy() > 0
            everything.append(network.inner(layers)[0].numpy())
        speech.append(everything[-1][is_speech])
    has_speech = sum(map(len, speech)) > sum(map(len, everything)) / 10
    return principal_projection(np.concatenate(speech if has_speech else everything))
