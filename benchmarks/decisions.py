"""How far scores can be believed: calibration, counts, unsaid words, and the errors of heard()."""

import random
from collections import defaultdict
from itertools import islice, pairwise

import numpy as np
from rapidfuzz.distance import Levenshtein

import stddb
from benchmarks.common import Row, SpeechSet, as_rows, by_query, speech_sets
from stddb.phonetics import english

_UNSAID = 200
_COMMON = 5  # occurrences
_BANDS = (0.02, 0.1, 0.3, 0.5, 0.9, 1.1)


def unsaid_words(speech: SpeechSet) -> list[str]:
    """Words of the training text, of four phones or more, that nobody says in this set."""
    text = (speech.folder.parent / "english-train" / "transcripts.tsv").read_text(encoding="utf-8")
    words = {word for line in text.lower().splitlines() for word in line.split("\t")[-1].split()}
    unsaid = sorted(filter(str.isalpha, words - speech.occurrences().keys()))
    random.Random(0).shuffle(unsaid)
    fit = (word for word in unsaid if len(english.pronounce(word)[0].phones) >= 4)
    return list(islice(fit, _UNSAID))


def show_calibration(speech: SpeechSet, hits: list[Row], terms: dict[str, str]) -> None:
    trials = [speech.judged(rows, terms.get(q, q)) for q, rows in by_query(hits).items()]
    judged = np.hstack([(trial.scores, trial.right) for trial in trials]).T
    for low, high in pairwise(_BANDS):
        if len(band := judged[(low <= judged[:, 0]) & (judged[:, 0] < high)]):
            score, right = band.mean(axis=0)
            print(f"    {len(band)} hits from {low}: mean score {score:.2f}, right {right:.2f}")


def show_counts(speech: SpeechSet, hits: list[Row]) -> None:
    spans = speech.occurrences()
    common = {term: rows for term, rows in by_query(hits).items() if len(spans[term]) >= _COMMON}
    for title, weigh in (("sum(score)", float), ("likely hits", lambda score: score >= 0.5)):
        ratios = np.array(
            [sum(weigh(h["score"]) for h in rows) / len(spans[t]) for t, rows in common.items()]
        )
        errors = abs(ratios - 1)
        print(
            f"    {title} of {len(ratios)} common terms: median error {np.median(errors):.0%}, "
            f"{(errors <= 0.15).mean():.0%} within 15%, median ratio {np.median(ratios):.2f}"
        )


def word_error_rate(db: stddb.Database, speech: SpeechSet) -> float:
    """Of every fifth recording."""
    said = defaultdict(list)
    for line in (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines():
        name, *_, word = line.split()
        said[name].append(word)
    query = "SELECT recording_id, heard(recording_id, 0, duration_s) FROM recordings "
    heard = db.sql(query + "WHERE recording_id IN ?", [sorted(said)[::5]]).fetchall()
    errors = sum(Levenshtein.distance(said[name], (text or "").split()) for name, text in heard)
    return errors / sum(len(said[name]) for name, _ in heard)


def main() -> None:
    names = ("english-dev", "english-wild-dev", "english-calls-dev", "world-dev")
    for speech in speech_sets(__doc__, *names):
        print(name := speech.folder.name)
        with speech.indexed("default") as db:
            hits = as_rows(db.search(speech.terms(), min_score=0.02))
            show_calibration(speech, hits, {})
            if name.startswith("english"):
                show_counts(speech, hits)
                best = as_rows(db.search(unsaid_words(speech), top_k=1))
                print(f"    {sum(hit['decision'] for hit in best)} unsaid words get a yes")
                print(f"    word error of heard(): {word_error_rate(db, speech):.1%}")
            if (speech.folder / "examples").exists():
                print("  spoken")
                terms = {row["example"]: row["term"] for row in speech.table("examples.tsv")}
                hits = as_rows(db.search_audio(speech.examples(), top_k=300))
                show_calibration(speech, hits, terms)


if __name__ == "__main__":
    main()
