"""Read transcripts and their recordings into utterances to train on."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.decode import open_audio
from stddb.audio.files import NameMatcher, find_audio, plain_id
from stddb.errors import StddbError
from stddb.formats.passages import TrainingText, read_passages
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.romanisation import letter_numbers
from stddb.phonetics.speller import Speller
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.parallel import parallel_map
from stddb.runtime.progress import Progress, a_few, counted, log
from stddb.training.utterance import Utterance

_SHORTEST_S = 0.1
_FAINTEST = 1e-3  # peak that float16 holds well


def match_passages(
    transcripts: Path, folder: Path, tiers: Sequence[str] = ()
) -> dict[Path, list[TrainingText]]:
    """Return the passages of each file. Files that the transcripts do not name are left out."""
    if not folder.is_dir():
        raise StddbError(f"{folder}: no such folder")
    files = {path.relative_to(folder).as_posix(): path for path in find_audio(folder)}
    if not files:
        raise StddbError(f"{folder}: no sound files in it")
    by_id = {plain_id(Path(name)): path for name, path in files.items()}
    matcher = NameMatcher({name: str(path.resolve()) for name, path in files.items()})
    passages = read_passages(transcripts, tiers, lambda name: bool(matcher.candidates(name)))
    matched = defaultdict(list)
    unmatched = dict[str, None]()
    for passage in passages:
        matches = map(matcher.candidates, (*passage.media, passage.recording))
        sure = next((files[names[0]] for names in matches if len(names) == 1), None)
        if path := (None if passage.media else by_id.get(passage.recording)) or sure:
            matched[path].append(passage)
        else:
            unmatched[passage.recording] = None
    if not matched:
        raise StddbError(
            f"{transcripts}: no transcript matches a file in {folder}: it names "
            f"{a_few(unmatched) or 'nothing'}, and the folder has {a_few(by_id)}"
        )
    if unmatched:
        count = counted(len(unmatched), "transcript")
        log.warning("%s: no one file matches %s: %s", transcripts, count, a_few(unmatched))
    return dict(matched)


def read_utterances(
    passages: dict[Path, list[TrainingText]], speller: Speller, fail: Callable[[str], None]
) -> list[Utterance]:
    def read(path: Path) -> list[Utterance]:
        try:
            return _utterances(path, passages[path], speller)
        except StddbError as error:
            fail(str(error))
            return []
        finally:
            bar.advance(1)

    with Progress("Reading", len(passages)) as bar:
        return [utterance for found in parallel_map(read, passages) for utterance in found]


def read_sound(path: Path) -> Floats:
    audio = open_audio(path)
    return np.concatenate([np.zeros((0, audio.channels), np.float32), *audio.blocks()])


def passage_samples(sound: Floats, passage: TrainingText) -> Floats:
    """Return the samples of the channel that is named; or else of their mix, unless they cancel."""
    end = None if passage.end_s is None else round(passage.end_s * SAMPLE_RATE)
    samples = sound[round(passage.start_s * SAMPLE_RATE) : end]
    if len(samples) == 0 or (passage.channel is not None and passage.channel <= samples.shape[1]):
        return samples[:, min(passage.channel or 1, samples.shape[1]) - 1]
    mix, powers = samples.mean(axis=1), samples.var(axis=0)
    return mix if mix.var() > powers.mean() / 10 else samples[:, np.argmax(powers)]


def _utterances(path: Path, passages: list[TrainingText], speller: Speller) -> list[Utterance]:
    sound = read_sound(path)
    utterances = []
    for passage in passages:
        if len(samples := passage_samples(sound, passage)) >= _SHORTEST_S * SAMPLE_RATE:
            said = _pronounced(passage, speller)
            words = tuple(tuple(phones.tolist()) for _, phones in said)
            letters = tuple(letter_numbers(word for word, _ in said))
            utterances.append(Utterance(path, passage, _halved(samples), words, letters))
    return utterances


def language_of(passage: TrainingText) -> str:
    return passage.language.partition("-")[0] or ENGLISH


def _pronounced(passage: TrainingText, speller: Speller) -> list[tuple[str, Ints]]:
    """Return its words' phones; nothing, if it has numbers in a language whose number words are
    unknown.
    """
    language = language_of(passage)
    if speller.spelling == "universal" and language != ENGLISH and re.search(r"\d", passage.text):
        return []
    return speller.usual_words(passage.text, language)


def _halved(samples: Floats) -> Floats:
    peak = np.abs(samples).max()
    return (samples if _FAINTEST < peak < 1 / _FAINTEST else samples / (peak + 1e-30)).astype("f2")
