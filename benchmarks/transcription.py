"""``transcribe`` beside faster-whisper small with word times: speed, word error and names.

Some minutes of each set are joined into one recording, which both are given with its language.
The peer has every core, and a beam of one. For names, recordings that say ``unlisted`` terms are
joined, and those terms are put on the watch list.
"""

import random
import resource
import shutil
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from faster_whisper import WhisperModel, decode_audio
from rapidfuzz.distance import Levenshtein

import stddb
from benchmarks.common import ENGLISH_SETS, SpeechSet, speech_sets, timed
from benchmarks.scoring import read_reference
from stddb.asr.whisper import Whisper
from stddb.audio.clock import SAMPLE_RATE
from stddb.models.checkpoints import WHISPER_SMALL
from stddb.phonetics.normalisation import token_readings
from stddb.runtime.parallel import core_count

_MINUTES, _PAUSE_S = 6, 0.3
_LANGUAGES = "de", "es", "ru", "tr"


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
            parts += [decode_audio(str(files[name])), np.zeros(round(_PAUSE_S * SAMPLE_RATE))]
            said += [token.text for token in tokens if token.recording_id == name]
    path = speech.work / f"{speech.folder.name}-{label}.flac"
    soundfile.write(path, np.concatenate(parts), SAMPLE_RATE)
    return path, said


def plain(words: list[str]) -> list[str]:
    return [word.replace("'", "") for readings in token_readings(words) for word in readings[0]]


def our_words(audio: Path, language: str, watched: list[str]) -> tuple[list[str], float]:
    (path := audio.with_suffix(".stddb")).unlink(missing_ok=True)
    shutil.rmtree(f"{path}.cache", ignore_errors=True)
    with stddb.connect(path) as db:
        db.add(audio)
        db.sql("INSERT INTO terms SELECT unnest(?::VARCHAR[])", [watched])
        _, seconds = timed(db.transcribe, language=language)
        return [w for (w,) in db.sql("SELECT word FROM words ORDER BY start_s").fetchall()], seconds


def main() -> None:
    *english, world = speech_sets(__doc__, *ENGLISH_SETS, "world-dev")
    cases = [(speech, "en", in_order(speech), _MINUTES) for speech in english]
    cases += [(world, code, in_order(world, code), _MINUTES / 3) for code in _LANGUAGES]
    tapes = [(s, code, *joined(s, names, code, minutes)) for s, code, names, minutes in cases]
    our_words(joined(english[0], in_order(english[0]), "first", 0.1)[0], "en", [])  # loads all
    ours = [our_words(audio, language, []) for _, language, audio, _ in tapes]
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")
    peer(core_count())
    for (speech, language, audio, said), (words, our_s) in zip(tapes, ours, strict=True):
        theirs, their_s = timed(peers_words, audio, language)
        errors = [
            Levenshtein.distance(plain(said), plain(w)) / len(plain(said)) for w in (words, theirs)
        ]
        print(
            f"{speech.folder.name} ({language}): word error {errors[0]:.1%} against {errors[1]:.1%}"
            f" in {len(said)} words; {our_s:.1f} s, {their_s / our_s:.2f} times as fast",
            flush=True,
        )
    for speech in english[:2]:
        show_names(speech)


def show_names(speech: SpeechSet) -> None:
    terms = [row["term"] for row in speech.table("terms.tsv") if row["group"] == "unlisted"]
    names = list(dict.fromkeys(speech.occurrences()[term][0].recording_id for term in terms))
    audio, said = joined(speech, names, "names", _MINUTES)
    true = {term: plain(said).count(term.replace("'", "")) for term in terms}
    for title, words in (
        ("ours", our_words(audio, "en", terms)[0]),
        ("theirs", peers_words(audio, "en")),
    ):
        counts = [
            (plain(words).count(term.replace("'", "")), count) for term, count in true.items()
        ]
        missed, extra = (sum(max(0, sign * (n - found)) for found, n in counts) for sign in (1, -1))
        print(f"{speech.folder.name}, {title}: of {sum(true.values())} names, ", end="")
        print(f"{missed} are misspelt, and {extra} more are written", flush=True)


if __name__ == "__main__":
    main()
