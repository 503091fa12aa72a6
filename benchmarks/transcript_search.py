"""``suffix`` and ``words`` on what pocketsphinx heard, beside grep of its best path."""

import numpy as np
from rapidfuzz import fuzz, process

import stddb
from benchmarks.common import Row, show, speech_sets


def fuzzy_grep(db: stddb.Database, terms: list[str]) -> list[Row]:
    """Rank every run of one to three words by its likeness to the term, spaces aside.

    The recogniser's confidence breaks ties.
    """
    query = "SELECT recording_id, start_s, end_s, confidence, word FROM words ORDER BY ALL"
    words = db.sql(query).fetchall()
    runs = [
        words[first : first + size]
        for first in range(len(words))
        for size in (1, 2, 3)
        if first + size <= len(words) and words[first][0] == words[first + size - 1][0]
    ]
    texts, hits = ["".join(word for *_, word in run) for run in runs], []
    nudges = np.array([min(word[3] for word in run) for run in runs]) / 100
    for term in terms:
        ratios = process.cdist([term.replace(" ", "")], texts, scorer=fuzz.ratio)[0]
        kept: list[tuple[str, float, float]] = []
        for n in np.argsort(-ratios - nudges, kind="stable"):
            name, start, end = runs[n][0][0], runs[n][0][1], runs[n][-1][2]
            if not any(other == name and start < e and s < end for other, s, e in kept):
                kept.append((name, start, end))
                place = {"recording_id": name, "start_s": start, "end_s": end}
                hits.append(
                    {
                        "query": term,
                        **place,
                        "score": ratios[n] + nudges[n],
                        "decision": ratios[n] == 100,
                    }
                )
            if len(kept) == 100:
                break
    return hits


def main() -> None:
    for speech in speech_sets(__doc__, "english-dev", "english-wild-dev"):
        name, terms = speech.folder.name, speech.terms()
        with speech.indexed("sphinx", model="none", words="sphinx") as db:
            fuzzy = fuzzy_grep(db, terms)
            show(f"{name} grep", speech.score([hit for hit in fuzzy if hit["decision"]]))
            show(f"{name} fuzzy grep", speech.score(fuzzy))
            for method in ("suffix", "words"):
                show(f"{name} {method}", speech.score(db.search(terms, method=method, top_k=100)))


if __name__ == "__main__":
    main()
