"""The bundled network with default settings: phone error, typed terms and spoken examples."""

from pathlib import Path
from unittest.mock import patch

import soundfile
import soxr
from rapidfuzz.distance import Levenshtein
from scipy.signal import butter, sosfilt

import stddb
from benchmarks.common import SpeechSet, show, speech_sets
from stddb.search import spoken
from stddb.search.candidates import sieve


def phone_error_rate(db: stddb.Database, speech: SpeechSet) -> float:
    said = speech.phones()
    query = "SELECT recording_id, list(phone ORDER BY start_s) FROM phones GROUP BY ALL"
    heard = dict(db.sql(query).fetchall())
    errors = sum(Levenshtein.distance(phones, heard.get(name, [])) for name, phones in said.items())
    return errors / sum(map(len, said.values()))


def telephone_copy(speech: SpeechSet) -> Path:
    """300 to 3400 Hz, at 8 kHz in mu-law."""
    folder, band = speech.work / "telephone", butter(4, [300, 3400], "band", fs=8000, output="sos")
    folder.mkdir(exist_ok=True)
    for path in (speech.folder / "audio").iterdir():
        if not (copy := folder / f"{path.stem}.wav").exists():
            samples = sosfilt(band, soxr.resample(*soundfile.read(path), 8000))
            soundfile.write(copy, samples.clip(-1, 1), 8000, "ULAW")
    return folder


def as_if_large(db: stddb.Database, speech: SpeechSet) -> None:
    """``auto`` with the shortcuts that it takes in a large corpus."""
    title = f"{speech.folder.name} as if large"
    with (
        patch.object(sieve, "_ARCS_PER_CANDIDATE", 0),
        patch.object(spoken, "_MOST_FRAMES_SCANNED", 0),
    ):
        if speech.folder.name.startswith("english"):
            show(f"{title}, typed", speech.score(db.search(speech.terms(), top_k=100)))
        hits = db.search_audio(speech.examples(), top_k=300)
        show(f"{title}, one example", speech.score(hits, examples=True))


def main() -> None:
    sets = speech_sets(__doc__, "english-dev", "english-wild-dev", "mboshi-dev")
    for speech in sets:
        name = speech.folder.name
        with speech.indexed("default") as db:
            if name.startswith("english"):
                print(f"{name} phone error rate {phone_error_rate(db, speech):.1%}")
                show(f"{name} typed", speech.score(db.search(speech.terms(), top_k=100)))
            for title, queries, method in (
                ("one example, auto", speech.examples(), "auto"),
                ("one example, dtw", speech.examples(), "dtw"),
                ("one example, rails", speech.examples(), "rails"),
                ("all takes, auto", speech.takes(), "auto"),
            ):
                hits = db.search_audio(queries, method=method, top_k=300)
                show(f"{name} {title}", speech.score(hits, examples=True))
            as_if_large(db, speech)
    with sets[0].indexed("telephone", telephone_copy(sets[0])) as db:
        show(
            "english-dev by telephone, typed", sets[0].score(db.search(sets[0].terms(), top_k=100))
        )


if __name__ == "__main__":
    main()
