"""Repeated terms against the references, and how long they take in a hundred hours.

A place says the words whose middles lie in it. A term's purity is the share of its places that say
its commonest word or phrase, and that word or phrase is what the term counts as.
"""

import shutil
from collections import Counter
from pathlib import Path
from statistics import mean, median

from anyascii import anyascii

import stddb
from benchmarks.common import Row, SpeechSet, as_rows, speech_sets, timed
from benchmarks.large_corpus import SETS, large_corpus
from benchmarks.processes import STDDB, cost_of
from stddb.runtime.grouping import grouped


def said_by_term(speech: SpeechSet, places: list[Row]) -> list[Counter[str]]:
    lines = (speech.folder / "words.ctm").read_text(encoding="utf-8").splitlines()
    words = grouped(
        (name, (float(start) + float(length) / 2, word))
        for name, _, start, length, word in map(str.split, lines)
    )

    def said(place: Row) -> str:
        near = words.get(place["recording_id"], [])
        return " ".join(w for middle, w in near if place["start_s"] <= middle <= place["end_s"])

    return list(map(Counter, grouped((place["term_id"], said(place)) for place in places).values()))


def figures(terms: list[Counter[str]]) -> str:
    purity = mean(said.most_common(1)[0][1] / said.total() for said in terms)
    distinct = len({said.most_common(1)[0][0] for said in terms}) / len(terms)
    sizes = [said.total() for said in terms]
    return (
        f"{len(terms)} terms: purity {purity:.3f}, {distinct:.0%} distinct; "
        f"places a term: mean {mean(sizes):.1f}, median {median(sizes):g}"
    )


def main() -> None:
    sets = speech_sets(__doc__, *SETS)
    for speech in sets:
        if speech.folder.name in ("english-dev", "mboshi-dev"):
            forget_results(path := speech.indexed_file())
            with stddb.connect(path, read_only=True) as db:
                places, seconds = timed(db.repeats)
                terms = said_by_term(speech, as_rows(places))
            print(f"{path.stem}: {figures(terms)}; {seconds:.1f} s")
            plain = [Counter(map(anyascii, said.elements())) for said in terms]
            print(f"    without accents: {figures(plain)}")
    forget_results(path := large_corpus(sets, 100))
    for title in ("100 hours", "again"):
        cost = cost_of(*STDDB, "discover", path)
        print(f"{title}: {cost.seconds:.1f} s, {cost.peak_mb:.0f} MB")


def forget_results(path: Path) -> None:
    shutil.rmtree(f"{path}.cache/discovered", ignore_errors=True)


if __name__ == "__main__":
    main()
