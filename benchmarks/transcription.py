"""Transcripts of long recordings beside their peers: errors, confidence, languages and speed.

A set of short sentences is joined into one recording. No language is given. Parakeet alone is the
set's own ``parakeet.ctm``, or for other languages its greedy text of each sentence. faster-whisper
small has every core, a beam of one and word times, and is told the language.
"""

import random
import shutil
import time
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import soundfile
import soxr
from faster_whisper import WhisperModel, decode_audio
from rapidfuzz.distance import Levenshtein

import stddb
from benchmarks.common import WORLD_SETS, Row, SpeechSet, as_rows, speech_sets, timed
from benchmarks.scoring import read_reference
from benchmarks.word_errors import errors, normalised
from stddb.asr.parakeet import Parakeet
from stddb.asr.protocol import Clip, RecognizerChoice
from stddb.asr.transducer import TokenBeam
from stddb.asr.whisper import Whisper
from stddb.audio.clock import SAMPLE_RATE
from stddb.models.checkpoints import WHISPER_SMALL
from stddb.runtime.grouping import grouped
from stddb.runtime.parallel import core_count

_MINUTES, _PAUSE_S = 6, 0.3
PARAKEET = RecognizerChoice.named("parakeet")


@cache
def peer(cores: int) -> Any:
    return WhisperModel(
        str(Whisper.folder_of(WHISPER_SMALL.repository)), compute_type="int8", cpu_threads=cores
    )


def peers_words(audio: Path, language: str, cores: int | None = None) -> list[str]:
    sentences, _ = peer(cores or core_count()).transcribe(
        str(audio), language, beam_size=1, word_timestamps=True
    )
    return " ".join(sentence.text for sentence in sentences).split()


def peer_seconds(speech: SpeechSet) -> float:
    """Return the time of one core that the peer takes for each second of that set."""
    audio, _ = joined(speech, list(in_order(speech)), "cost", _MINUTES / 2)
    peer(1)
    began = time.process_time()
    peers_words(audio, "en", 1)
    return (time.process_time() - began) / soundfile.info(audio).duration


def in_order(speech: SpeechSet, language: str | None = None) -> list[str]:
    """Return the recordings of whole speakers, who come in a random order."""
    rows = [
        row for row in speech.table("recordings.csv") if language in (None, row.get("language"))
    ]
    rows.sort(key=lambda row: random.Random(row["speaker"]).random())
    return [row["recording_id"] for row in rows]


def joined(
    speech: SpeechSet, names: list[str], label: str, minutes: float
) -> tuple[Path, list[str]]:
    """Return one file of the first recordings, and its reference words."""
    files = {path.stem: path for path in (speech.folder / "audio").iterdir()}
    tokens, parts, said = read_reference(speech.folder / "words.ctm"), [], []
    for name in names:
        if sum(map(len, parts)) < 60 * minutes * SAMPLE_RATE:
            parts += [_samples(files[name]), np.zeros(round(_PAUSE_S * SAMPLE_RATE))]
            said += [token.text for token in tokens if token.recording_id == name]
    path = speech.work / f"{speech.folder.name}-{label}.flac"
    soundfile.write(path, np.concatenate(parts), SAMPLE_RATE)
    return path, said


def _samples(path: Path) -> np.ndarray:
    samples, rate = soundfile.read(path, always_2d=True)
    return soxr.resample(samples.mean(axis=1), rate, SAMPLE_RATE)


def ours(audio: list[Path], label: str, work: Path) -> tuple[dict[str, list[Row]], float, float]:
    """Return each recording's words, and the seconds that indexing and transcribing took."""
    path = work / f"transcription-{label}.stddb"
    path.unlink(missing_ok=True)
    shutil.rmtree(f"{path}.cache", ignore_errors=True)
    with stddb.connect(path) as db:
        _, index_s = timed(db.add, audio, words="none")
        _, text_s = timed(db.transcribe)
        rows = as_rows(db.sql("FROM words ORDER BY recording_id, start_s"))
    return grouped((row["recording_id"], row) for row in rows), index_s, text_s


def text_of(rows: list[Row]) -> str:
    return " ".join(row["word"] for row in rows)


def ctm_text(speech: SpeechSet, file: str, names: list[str]) -> str:
    by_name = grouped((t.recording_id, t.text) for t in read_reference(speech.folder / file))
    return " ".join(word for name in names for word in by_name.get(name, ()))


def show_english(speech: SpeechSet, tapes: dict[Path, list[str]]) -> None:
    """``tapes`` gives the set's recordings that each holds."""
    words, index_s, text_s = ours(list(tapes), speech.folder.name, speech.work)
    said = [ctm_text(speech, "words.ctm", names) for names in tapes.values()]
    alone = [ctm_text(speech, "parakeet.ctm", names) for names in tapes.values()]
    written = [words[tape.stem] for tape in tapes]
    print(f"{speech.folder.name}: {errors(list(zip(said, map(text_of, written), strict=True)))}")
    print(f"  Parakeet alone: {errors(list(zip(said, alone, strict=True)))}")
    chances, right = np.hstack(list(map(judged, said, written)))
    for low, high in pairwise([0, 0.5, 0.8, 0.95, 1.01]):
        own = (low <= chances) & (chances < high)
        chance, share = chances[own].mean(), right[own].mean()
        print(f"  {own.sum()} words of confidence {chance:.2f}: {share:.2f} right")
    first = next(iter(tapes))
    peer(core_count())
    share = soundfile.info(first).duration / sum(soundfile.info(tape).duration for tape in tapes)
    peer_s = timed(peers_words, first, "en")[1] / share
    print(f"  against faster-whisper: transcribe {peer_s / text_s:.1f} times as fast, ", end="")
    print(f"add {peer_s / (index_s + text_s):.1f}, and with no words {peer_s / index_s:.1f}")
    print(f"  {soundfile.info(first).duration / share / text_s:.0f} times real time", flush=True)


def judged(said: str, rows: list[Row]) -> np.ndarray:
    """Return each word's confidence, above whether it is right. Fillers are left out."""
    read = [(row["confidence"], word) for row in rows for word in normalised(row["word"], "en")]
    reference = [word for token in said.split() for word in normalised(token, "en")]
    edits = Levenshtein.editops(reference, [word for _, word in read])
    wrong = {edit.dest_pos for edit in edits if edit.tag != "delete"}
    return np.array([(chance, n not in wrong) for n, (chance, _) in enumerate(read)]).T


def show_language(speech: SpeechSet, language: str) -> None:
    names = in_order(speech, language)
    audio, said = joined(speech, names, language, 2 * _MINUTES)
    rows = ours([audio], language, speech.work)[0].get(audio.stem, [])
    texts = {"ours": text_of(rows)}
    if language != "rw":
        texts["faster-whisper"] = " ".join(peers_words(audio, language))
    if PARAKEET.recognizer().knows(language):
        texts["Parakeet alone"] = greedy_text(decode_audio(str(audio)), language)
    print(f"{language}, by {sorted({row['source'] for row in rows})}: {len(rows)} words")
    for title, text in texts.items():
        print(f"  {title}: {errors([(' '.join(said), text)], language)}", flush=True)


def greedy_text(samples: np.ndarray, language: str) -> str:
    """Cut at the pauses that ``joined`` left, into pieces of up to 30 s."""
    is_pause = np.convolve(samples == 0, np.ones(1000), "same") > 999
    cuts = [0]
    pauses = np.flatnonzero(is_pause)
    while len(samples) - cuts[-1] > 30 * SAMPLE_RATE:
        cuts.append(pauses[pauses < cuts[-1] + 30 * SAMPLE_RATE].max())
    with mock.patch.object(Parakeet, "beam", TokenBeam(0.0, 1, 0.0)):
        clips = [Clip(piece, language) for piece in np.split(samples, cuts[1:])]
        return " ".join(w.text for own in PARAKEET.load().transcribe(clips) for w in own.words)


def show_unknown(speech: SpeechSet) -> None:
    names = [row["recording_id"] for row in speech.table("recordings.csv")]
    audio, _ = joined(speech, names, "whole", 120)
    for title, files in (("one recording", audio), ("its sentences", speech.folder / "audio")):
        words, _, text_s = ours([files], "unknown", speech.work)
        count = sum(map(len, words.values()))
        print(f"{speech.folder.name}, as {title}: {count} words in {text_s:.0f} s", flush=True)


def main() -> None:
    sets = "english-clinic-dev", "english-calls-dev", *WORLD_SETS
    clinic, calls, world, *unknown = speech_sets(__doc__, *sets)
    ours([joined(calls, in_order(calls), "first", 0.1)[0]], "first", calls.work)  # loads all
    show_english(clinic, {p: [p.stem] for p in sorted((clinic.folder / "audio").iterdir())})
    by_call = grouped((r["speaker"], r["recording_id"]) for r in calls.table("recordings.csv"))
    show_english(calls, {joined(calls, own, call, 60)[0]: own for call, own in by_call.items()})
    for language in sorted({row["language"] for row in world.table("recordings.csv")}):
        show_language(world, language)
    for speech in unknown:
        show_unknown(speech)


if __name__ == "__main__":
    main()
