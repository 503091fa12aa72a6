"""Lay the words of a transcript out as runs that do not overlap, each to be indexed alone."""

from collections.abc import Sequence

from stddb.phonetics.normalisation import FOLDED_WEIGHT, Reading, folded, token_readings
from stddb.phonetics.timed_words import Word

# Raise it whenever a transcript's words would be split or read otherwise. ``check`` can compare
# the index exactly only with words that these very rules indexed.
WORD_RULES = 2
_MOST_LANES = 8
_MOST_ALTERNATIVES = 6
_ELISION = "..."  # a word that no query has, for those that a run leaves out
_CONTEXT = 4  # words on each side of one that has another reading, so that phrases hold


def voices(words: Sequence[Word]) -> list[list[Word]]:
    """Return a run for each speaker, so that another's word cannot break a phrase.

    A speaker whose own words overlap gets more. ``words`` are in time order.
    """
    by_speaker: dict[str | None, list[list[Word]]] = {}
    for word in words:
        lanes = by_speaker.setdefault(word.speaker or None, [])
        free = [lane for lane in lanes if _follows(lane[-1], word)]
        if not free and len(lanes) < _MOST_LANES:
            lanes.append([word])
            continue
        lane = min(free or lanes, key=lambda lane: abs(lane[-1].end_s - word.start_s))
        lane[-1] = lane[-1]._replace(end_s=min(lane[-1].end_s, word.start_s))
        lane.append(word)
    return [lane for lanes in by_speaker.values() for lane in lanes]


def as_said(words: Sequence[Word], *, for_a_lattice: bool = False) -> list[list[Word]]:
    """Return the words in their usual reading; then runs that hold only the other readings.

    Args:
        for_a_lattice: whether words were read alone, so that "$5 million" lacks its usual reading.
    """
    choices = token_readings([word.text for word in words])
    runs = [[_read(word, ways[0]) for word, ways in zip(words, choices, strict=True)]]
    others = [_others(word, ways) for word, ways in zip(words, choices, strict=True)]
    for n in range(len(words) if for_a_lattice else 0):
        if token_readings([words[n].text])[0][0] != choices[n][0]:
            others[n].insert(0, runs[0][n])
    for rank in range(max(map(len, others), default=0)):
        changed = [n for n, ways in enumerate(others) if len(ways) > rank]
        near = {n + step for n in changed for step in range(-_CONTEXT, _CONTEXT + 1)}
        run: list[Word] = []
        for n in sorted(near.intersection(range(len(words)))):
            if n - 1 not in near and run:
                run.append(run[-1]._replace(start_s=run[-1].end_s, text=_ELISION))
            run.append(others[n][rank] if len(others[n]) > rank else runs[0][n])
        runs.append(run)
    return runs


def _follows(earlier: Word, later: Word) -> bool:
    """Recognisers let neighbours overlap a little."""
    shorter = min(word.end_s - word.start_s for word in (earlier, later))
    return earlier.end_s - later.start_s <= min(0.1, shorter / 2) + 1e-6


def _others(word: Word, choices: list[Reading]) -> list[Word]:
    others = [_read(word, reading) for reading in choices[1:_MOST_ALTERNATIVES]]
    if (plain := folded(choices[0])) not in choices:
        confidence = FOLDED_WEIGHT * (1.0 if word.confidence is None else word.confidence)
        others.insert(0, _read(word, plain)._replace(confidence=confidence))
    return others


def _read(word: Word, reading: Reading) -> Word:
    return word._replace(text=" ".join(reading))
