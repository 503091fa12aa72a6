"""Re-ranking: after each first pass, by kind of feature and iterations, and with judgments."""

import shutil
from functools import partial
from statistics import median
from typing import Any

import stddb
from benchmarks import scoring
from benchmarks.common import Row, SpeechSet, as_rows, by_query, show, speech_sets, timed

_JUDGED = 5
_ABLATIONS = [
    *({"acoustic": level, "context": "none"} for level in ("word", "phone", "state")),
    *({"acoustic": "none", "context": kind} for kind in ("adjacent", "segment", "sides", "all")),
    *({"iterations": count} for count in (1, 2, 5)),
]


def with_and_without(speech: SpeechSet, title: str, search: Any, queries: Any) -> None:
    is_spoken, seconds = isinstance(queries, dict), []
    some = list(queries.values() if is_spoken else queries)[::8]
    for rerank in (False, True):
        hits = search(queries, rerank=rerank)
        show(title + ", re-ranked" * rerank, speech.score(hits, examples=is_spoken))
        seconds.append(median(timed(search, query, rerank=rerank)[1] for query in some))
    print(f"    one search: {1000 * seconds[0]:.0f} ms, and re-ranked {1000 * seconds[1]:.0f} ms")


def ablate(db: stddb.Database, speech: SpeechSet, method: str) -> None:
    """On the ``common`` terms, which have hits enough to learn from."""
    terms = [row["term"] for row in speech.table("terms.tsv") if row["group"] == "common"]
    db.sql(
        "CREATE OR REPLACE TEMP TABLE first_pass AS "
        "FROM unnest($terms) t(term), search(term, method := $method, top_k := 150)",
        {"terms": terms, "method": method},
    )
    for options in _ABLATIONS:
        given = ", ".join(f"{name} := ${name}" for name in options)
        query = f"FROM svm_rerank((SELECT list(h) FROM first_pass h), {given}) WHERE rank <= 100"
        print(f"    {options}: {speech.score(db.sql(query, options))['common']['MAP']:.3f}")


def with_judgments(db: stddb.Database, speech: SpeechSet, method: str) -> None:
    """The best five hits of each term are judged, and then left out of hits and reference alike."""
    spans, terms = speech.occurrences(), speech.terms()
    search = partial(db.search, terms, method=method, top_k=100)
    lists = [by_query(as_rows(search(rerank=rerank))) for rerank in (False, True)]
    judged = {term: hits[:_JUDGED] for term, hits in lists[0].items()}

    def is_near(hit: Row, name: str, _: object, start_s: float, end_s: float) -> bool:
        middle = (hit["start_s"] + hit["end_s"]) / 2
        return hit["recording_id"] == name and start_s - 0.5 <= middle <= end_s + 0.5

    def place(hit: Row) -> tuple[str, float, float]:
        return hit["recording_id"], hit["start_s"], hit["end_s"]

    verdicts = [
        (term, *place(hit), any(is_near(hit, *span) for span in spans[term]))
        for term, hits in judged.items()
        for hit in hits
    ]
    db.sql(
        "INSERT INTO judgments (query, recording_id, start_s, end_s, correct) "
        "SELECT unnest($1), unnest($2), unnest($3), unnest($4), unnest($5)",
        list(map(list, zip(*verdicts, strict=True))),
    )
    lists.append(by_query(as_rows(search(rerank=True))))
    db.sql("DELETE FROM judgments")
    for title, found in zip(("first pass", "re-ranked", "with judgments"), lists, strict=True):
        queries = []
        for term, seen in judged.items():
            left = [span for span in spans[term] if not any(is_near(hit, *span) for hit in seen)]
            hits = [
                hit
                for hit in found[term]
                if not any(
                    is_near(hit, s["recording_id"], None, s["start_s"], s["end_s"]) for s in seen
                )
            ]
            queries += [scoring.judged(hits, left)]
        figures = scoring.figures(queries, speech.duration_s())
        print(f"    {method}, hits not judged, {title}: MAP {figures['MAP']:.3f}")


def main() -> None:
    for speech in speech_sets(__doc__, "english-dev", "english-wild-dev", "mboshi-dev"):
        name = speech.folder.name
        print(name)
        with speech.indexed("english", model="english") as db:
            with_and_without(
                speech, "spoken", partial(db.search_audio, top_k=300), speech.examples()
            )
        if name.startswith("english"):
            copy = shutil.copy(speech.database("english"), speech.work / "copy")
            with stddb.connect(copy) as db:
                search = partial(db.search, method="suffix", top_k=100)
                with_and_without(speech, "suffix", search, speech.terms())
                ablate(db, speech, "suffix")
                for method in ("suffix", "auto"):
                    with_judgments(db, speech, method)
            with speech.indexed("both", model="english", words="sphinx") as db:
                search = partial(db.search, method="words", top_k=100)
                with_and_without(speech, "words", search, speech.terms())
                ablate(db, speech, "words")


if __name__ == "__main__":
    main()
