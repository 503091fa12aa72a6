"""Typed terms once ``add`` has transcribed: local names, each set beside grep, and counts.

Then half of a set in a language with no recogniser is imported, and the other half is scored.
"""

import shutil
import statistics
from collections import Counter, defaultdict
from itertools import pairwise

import stddb
from benchmarks.buried import transcripts
from benchmarks.common import Row, SpeechSet, as_rows, show, speech_sets
from benchmarks.large_corpus import SETS
from benchmarks.new_language import by_sentence, searched_part
from stddb.phonetics.words import split_words

_SETS = "clinic-dev", "calls-dev", "learners-dev", "wild-dev", "dev"
_FREQUENT = "that", "it's"
_FEWEST_COUNTED = 5


def local_names(speech: SpeechSet) -> None:
    places = defaultdict(list)
    for row in speech.table("names.tsv"):
        places[row["name"]].append(row)

    def is_at(hit: Row, place: Row) -> bool:
        middle_s = (hit["start_s"] + hit["end_s"]) / 2
        is_within = float(place["start_s"]) - 0.5 <= middle_s <= float(place["end_s"]) + 0.5
        return hit["recording_id"] == place["recording_id"] and is_within

    with speech.indexed("transcribed", words="auto") as db:
        hits = as_rows(db.search(list(places), min_score=0.5))
    wrong = [hit for hit in hits if not any(is_at(hit, own) for own in places[hit["query"]])]
    found = [
        any(hit["query"] == name and is_at(hit, place) for hit in hits)
        for name, own in places.items()
        for place in own
    ]
    print(f"local names: {sum(found)} of {len(found)} places, and {len(wrong)} other hits")


def grep(db: stddb.Database, terms: list[str]) -> list[Row]:
    query = "SELECT recording_id, start_s, end_s, word FROM words ORDER BY ALL"
    words = [(*row[:3], word) for row in db.sql(query).fetchall() for word in split_words(row[3])]
    places = defaultdict(list)
    for size in (1, 2):
        for first in range(len(words) - size + 1):
            run = words[first : first + size]
            place = {"recording_id": run[0][0], "start_s": run[0][1], "end_s": run[-1][2]}
            places[" ".join(word for *_, word in run)].append(place)
    return [
        place | {"query": term, "score": 1.0, "decision": True}
        for term in terms
        for place in places[" ".join(split_words(term))]
    ]


def beside_grep(speech: SpeechSet) -> None:
    with speech.indexed("transcribed", words="auto") as db:
        ours = speech.score(db.search(speech.terms(), top_k=100))
        theirs = speech.score(grep(db, speech.terms()))
        print(speech.folder.name)
        for group in sorted(ours):
            cells = (
                f"{own[group]['MAP']:.3f} / {own[group]['ATWV']:.3f}" for own in (ours, theirs)
            )
            print(f"  {group:12}", "   grep ".join(cells))
        count_errors(speech, db)
        if (speech.folder / "examples").exists():
            hits = db.search_audio(speech.examples(), top_k=300)
            show("  one spoken example", speech.score(hits, examples=True))


def count_errors(speech: SpeechSet, db: stddb.Database) -> None:
    said = {term: len(speech.occurrences()[term]) for term in (*speech.terms(), *_FREQUENT)}
    terms = [term for term, count in said.items() if count >= _FEWEST_COUNTED]
    sums: Counter[str] = Counter()
    for hit in as_rows(db.search(terms, min_score=0.01)):
        sums[hit["query"]] += hit["score"]
    errors = [abs(sums[term] / said[term] - 1) for term in terms]
    frequent = (f"{term} {sums[term]:.0f} for {said[term]}" for term in _FREQUENT if term in terms)
    if errors:
        print(f"  sum(score) errs by {statistics.median(errors):.1%};", ", ".join(frequent))


def half_imported(speech: SpeechSet) -> None:
    imported, searched = by_sentence(speech)
    part = searched_part(speech, searched)
    lines = (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines(keepends=True)
    half = speech.work / "half.ctm"
    half.write_text("".join(own for own in lines if own.split()[0] in imported), encoding="utf-8")
    with stddb.connect(shutil.copy(speech.indexed_file(), speech.database("half"))) as db:
        for title in ("alone", "beside the imported half"):
            hits = db.search(part.terms(), among=searched, top_k=100)
            show(f"{speech.folder.name}, {title}", part.score(hits))
            db.import_files(half)


def half_transcribed(speech: SpeechSet) -> None:
    """Search the recordings that have no text, with and without what the others teach."""
    names = sorted(row["recording_id"] for row in speech.table("recordings.csv"))
    part = searched_part(speech, set(names[1::2]))
    for title, unwritten in (("no text", names), ("the other half transcribed", names[1::2])):
        with stddb.connect(
            shutil.copy(speech.database("transcribed"), speech.database("half"))
        ) as db:
            for table in ("words", "stddb_index.arcs"):
                db.sql(
                    f"DELETE FROM {table} WHERE recording_id IN ? AND source != 'network'",
                    [unwritten],
                )
            db.reindex()
            hits = db.search(part.terms(), among=names[1::2], top_k=100)
            show(f"{speech.folder.name}, {title}", part.score(hits))


def among_all(sets: list[SpeechSet]) -> None:
    """Search every set as one archive. A hit in another set that has the term is left out."""
    folder = sets[0].work / "all-transcribed"
    folder.mkdir(exist_ok=True)
    saying = defaultdict(set)
    for speech in sets:
        is_written = speech.folder.name.startswith(("english", "world-dev"))
        label = "transcribed" if is_written else "default"
        if not (copy := folder / f"{speech.folder.name}.stddb").exists():
            with speech.indexed(label, words="auto" if is_written else "none"):
                pass
            shutil.copy(speech.database(label), copy)
        for name, words in transcripts(speech).items():
            for term in (*words, *map(" ".join, pairwise(words))):
                saying[term].add((speech.folder.name, name))
    with stddb.connect(folder, read_only=True) as db:
        print(f"among {db.info()['duration_s'] / 3600:.1f} hours")
        for speech in sets[:3]:
            own, hits = speech.folder.name, []
            for term in speech.terms():
                found = as_rows(db.search(term, top_k=100 + 2 * len(saying[term])))
                hits += [
                    hit if hit["database"] == own else hit | {"recording_id": "elsewhere"}
                    for hit in found
                    if hit["database"] == own
                    or (hit["database"], hit["recording_id"]) not in saying[term]
                ]
            show(own, speech.score(hits))


def main() -> None:
    english = (f"english-{name}" for name in _SETS)
    names = "oral-history-dev", "mboshi-dev", *english, "world-dev"
    oral_history, mboshi, *others = speech_sets(__doc__, *names)
    local_names(oral_history)
    for speech in others:
        beside_grep(speech)
    half_imported(mboshi)
    half_transcribed(others[0])
    among_all(
        [
            SpeechSet(mboshi.folder.with_name(name), mboshi.work)
            for name in (*SETS, "english-clinic-dev")
        ]
    )


if __name__ == "__main__":
    main()
