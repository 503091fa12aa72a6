"""Find a term's occurrences in a reference, and give each hit its verdict."""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stddb.scoring.assignment import pair
from stddb.scoring.metrics import Trial

_LONGEST_GAP_S = 0.5


class Token(NamedTuple):
    """A word of the reference."""

    recording_id: str
    channel: Hashable
    speaker: str | None
    start_s: float
    end_s: float
    text: str
    may_open: bool = True  # a phrase


class Place(NamedTuple):
    recording_id: str
    channel: Hashable
    start_s: float
    end_s: float


class PutativeHit(NamedTuple):
    place: Place
    score: float
    decision: bool


class Judged(NamedTuple):
    """One query. ``partners`` gives each hit's occurrence, or -1."""

    hits: list[PutativeHit]
    occurrences: list[Place]
    partners: list[int]

    @classmethod
    def of(cls, hits: list[PutativeHit], occurrences: list[Place]) -> "Judged":
        tracks: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, places in enumerate(([hit.place for hit in hits], occurrences)):
            for n, place in enumerate(places):
                tracks[place[:2]][side].append(n)
        partners = np.full(len(hits), -1)
        for detected, true in filter(all, tracks.values()):
            found = pair(
                np.array([hits[n].place[2:] for n in detected]),
                np.array([hits[n].score for n in detected]),
                np.array([occurrences[n][2:] for n in true]),
            )
            partners[detected] = np.append(true, -1)[found]
        return cls(hits, occurrences, partners.tolist())

    def trial(self, among: Container[str] | None = None) -> Trial:
        rows = [
            (hit.score, partner >= 0, hit.decision)
            for hit, partner in zip(self.hits, self.partners, strict=True)
            if among is None or hit.place.recording_id in among
        ]
        scores, right, decisions = np.array(rows, float).reshape(-1, 3).T
        count = sum(among is None or place.recording_id in among for place in self.occurrences)
        return Trial.ranked(scores, right > 0, decisions > 0, count)


class Reference:
    def __init__(self, tokens: Iterable[Token]) -> None:
        self._tokens = sorted(tokens, key=lambda token: (str(token[:3]), token.start_s))
        self._places = defaultdict(list)
        for n, token in enumerate(self._tokens):
            self._places[token.text].append(n)

    def runs(self, words: Sequence[str]) -> list[list[Token]]:
        """Where one speaker says the words in a row, with no long gap."""
        firsts = self._places.get(words[0], ()) if words else ()
        runs = (self._tokens[n : n + len(words)] for n in firsts)
        return [
            run
            for run in runs
            if run[0].may_open
            and [token.text for token in run] == list(words)
            and all(
                a[:3] == b[:3] and round(b.start_s - a.end_s, 4) <= _LONGEST_GAP_S
                for a, b in pairwise(run)
            )
        ]


def place_of(run: Sequence[Token]) -> Place:
    return Place(run[0].recording_id, run[0].channel, run[0].start_s, run[-1].end_s)
