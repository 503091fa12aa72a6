"""``auto`` beside each method and beside grep of Whisper's transcript; and its calibration."""

import random
import shutil
from itertools import islice, pairwise

import numpy as np

import stddb
from benchmarks.common import Row, SpeechSet, as_rows, by_query, show, speech_sets
from benchmarks.transcript_search import fuzzy_grep
from stddb.phonetics import english

_UNSAID = 200


def unsaid_words(speech: SpeechSet) -> list[str]:
    """Words of the training text, of four phones or more, that nobody says in this set."""
    text = (speech.folder.parent / "english-train" / "transcripts.tsv").read_text(encoding="utf-8")
    words = {word for line in text.lower().splitlines() for word in line.split("\t")[-1].split()}
    unsaid = sorted(filter(str.isalpha, words - speech.occurrences().keys()))
    random.Random(0).shuffle(unsaid)
    fit = (word for word in unsaid if len(english.pronounce(word)[0].phones) >= 4)
    return list(islice(fit, _UNSAID))


def show_calibration(
    speech: SpeechSet, hits: list[Row], terms: dict[str, str] | None = None
) -> None:
    spans, judge = speech.occurrences(), speech.scorer()["judge"]
    queries = by_query(hits).items()
    judged = np.array(
        [j[:2] for q, own in queries for j in judge(own, spans[(terms or {}).get(q, q)])]
    )
    for low, high in pairwise((0.5, 0.7, 0.9, 1.1)):
        band = judged[(low <= judged[:, 0]) & (judged[:, 0] < high)]
        score, right = band.mean(axis=0)
        print(f"    {len(band)} hits from {low}: mean score {score:.2f}, right {right:.2f}")


def typed(db: stddb.Database, speech: SpeechSet, title: str, *methods: str) -> None:
    for method in methods:
        show(
            f"{title}, {method}", speech.score(db.search(speech.terms(), method=method, top_k=100))
        )
    hits = as_rows(db.search(speech.terms(), top_k=100))
    show(f"{title}, auto", figures := speech.score(hits))
    print(f"    ATWV of unlisted terms {figures['unlisted']['ATWV']:.3f}")
    show_calibration(speech, hits)
    best = as_rows(db.search(unsaid_words(speech), top_k=1))
    sure, decided = sum(hit["score"] > 0.9 for hit in best), sum(hit["decision"] for hit in best)
    print(f"    of {_UNSAID} unsaid words, {sure} score above 0.9 and {decided} get a yes")


def main() -> None:
    for speech in speech_sets(__doc__, "english-dev", "english-wild-dev"):
        print(name := speech.folder.name)
        with speech.indexed("default") as db:
            typed(db, speech, "no words")
            terms = {row["example"]: row["term"] for row in speech.table("examples.tsv")}
            print("spoken")
            show_calibration(speech, as_rows(db.search_audio(speech.examples(), top_k=300)), terms)
        copy = shutil.copy(speech.work / f"{name}-default.stddb", speech.work / "copy")
        with stddb.connect(copy) as db:
            db.import_files(speech.folder / "whisper-tiny.ctm")
            fuzzy = fuzzy_grep(db, speech.terms())
            show("Whisper, fuzzy grep", speech.score(fuzzy))
            typed(db, speech, "with Whisper", "words", "suffix")


if __name__ == "__main__":
    main()
