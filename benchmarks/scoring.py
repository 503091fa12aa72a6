"""Score hits against a set's ``words.ctm``, by the matching and figures of ``stddb evaluate``."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from stddb.evaluation.hit_alignment import Judged, Place, PutativeHit, Reference, Token, place_of
from stddb.scoring import metrics
from stddb.search.options import COST_RATIO

Row = dict[str, Any]


def read_reference(ctm: Path) -> list[Token]:
    lines = map(str.split, ctm.read_text(encoding="utf-8").splitlines())
    return [
        Token(name, None, None, float(start), float(start) + float(length), word)
        for name, _, start, length, word, *_ in lines
    ]


def occurrences(tokens: Sequence[Token]) -> defaultdict[str, list[Place]]:
    """Return the places of each word and of each pair of words."""
    reference, places = Reference(tokens), defaultdict(list)
    pairs = {f"{a.text} {b.text}" for a, b in pairwise(tokens)}
    for term in sorted({token.text for token in tokens} | pairs):
        if runs := reference.runs(term.split()):
            places[term] = list(map(place_of, runs))
    return places


def judged(hits: Iterable[Row], places: list[Place]) -> metrics.Trial:
    """Return one query's hits, best first, each with whether it is right."""
    putative = [
        PutativeHit(
            Place(hit["recording_id"], None, hit["start_s"], hit["end_s"]),
            hit["score"],
            bool(hit.get("decision")),
        )
        for hit in hits
    ]
    return Judged.of(putative, places).trial()


def figures(trials: Sequence[metrics.Trial], seconds: float) -> dict[str, float]:
    """Return the means over queries, by their usual names in capitals."""
    return {n.upper(): v for n, v in metrics.figures(trials, seconds, COST_RATIO)._asdict().items()}
