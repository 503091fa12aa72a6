"""Make the times of one recording's transcript fit it, and each other."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stddb.audio.clock import clock
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S, Cue, Said, Tier
from stddb.phonetics.timed_words import Hypothesis
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import log

_OVERSHOOT_S = 1.0  # that players and recognisers disagree by
_LEAST_S_A_CHARACTER = 0.03  # faster than anybody speaks
_MOST_S_A_CHARACTER = 0.08

Part = Hypothesis | Cue


def shifted(path: Path, parts: Sequence[Part], offset_s: float) -> list[Part]:
    if not offset_s:
        return list(parts)

    def moved(time_s: float) -> float:
        return time_s if math.isinf(time_s) else min(max(0, round(time_s + offset_s, 6)), LATEST_S)

    def shift(part: Part) -> Part:
        if isinstance(part, Cue):
            return part._replace(start_s=moved(part.start_s), end_s=moved(part.end_s))
        if part.lattice:
            raise StddbError(f"{path}: --offset-s moves transcripts, not lattices")
        words = (w._replace(start_s=moved(w.start_s), end_s=moved(w.end_s)) for w in part.words)
        return part._replace(words=list(words))

    kept = _within(path, parts, -offset_s, math.inf, "before the start, once moved")
    return list(map(shift, kept))


def shifted_tiers(tiers: Sequence[Tier], offset_s: float) -> list[Tier]:
    def shift(cue: Cue) -> Cue:
        return cue._replace(start_s=max(0, cue.start_s + offset_s), end_s=cue.end_s + offset_s)

    return [
        tier._replace(cues=[shift(cue) for cue in tier.cues if cue.end_s + offset_s >= 0])
        for tier in tiers
    ]


def by_stamps(said: Said) -> Said:
    """Time untimed cues by the stamps among them, if they have any, for lack of the sound."""
    stamped = grouped((cue.start_s, cue) for cue in said.parts if isinstance(cue, Cue))
    if not any(stamped):
        return said
    timed = []
    for (start_s, cues), end_s in zip(stamped.items(), [*[*stamped][1:], math.inf], strict=True):
        edges = np.cumsum([0, *(len(cue.text) for cue in cues)])
        times_s = (
            start_s + edges * min(_MOST_S_A_CHARACTER, (end_s - start_s) / edges[-1])
        ).tolist()
        timed += [
            cue._replace(start_s=times_s[n], end_s=times_s[n + 1]) for n, cue in enumerate(cues)
        ]
    return said._replace(parts=timed, is_timed=True)


def inside(path: Path, parts: Sequence[Part], name: str, duration_s: float | None) -> list[Part]:
    if duration_s is None:
        return list(parts)
    where = f"past the end of {name!r}, which lasts {clock(duration_s)}"
    return _within(path, parts, -math.inf, duration_s + _OVERSHOOT_S, where)


def _within(path: Path, parts: Sequence[Part], low: float, high: float, where: str) -> list[Part]:
    kept: list[Part] = []
    lost = list[float]()
    total = 0
    for part in parts:
        spans = [part] if isinstance(part, Cue) else part.words
        total = total + len(spans)
        outside = [s for s in spans if s.end_s <= low or s.start_s >= high]
        lost += [span.start_s for span in outside]
        if not outside:
            kept.append(part)
        elif isinstance(part, Hypothesis):
            words = [word for word in part.words if word.end_s > low and word.start_s < high]
            kept.append(Hypothesis(part.channel, words))
    if lost and len(lost) == total:
        raise StddbError(
            f"{path}: its times, from {clock(min(lost))}, lie {where}; --offset-s moves them"
        )
    if lost:
        log.warning("%s: left out %d of its %d times, which lie %s", path, len(lost), total, where)
    return kept


def one_after_another(cues: Sequence[Cue]) -> list[Cue]:
    """End each cue where its speaker's next begins.

    A subtitle often stays on show into the next, but nobody says two things at once.

    Each of a speaker's cues ends where the next begins, if that leaves it time to be said.
    Otherwise the two are joined.
    """
    latest: dict[tuple[str | None, int], int] = {}
    result: list[Cue] = []
    for cue in sorted(cues, key=lambda cue: cue.start_s):
        n = latest.get(key := (cue.speaker, cue.channel))
        if n is not None and (earlier := result[n]).end_s > cue.start_s:
            if cue.start_s - earlier.start_s < _LEAST_S_A_CHARACTER * len(earlier.text):
                text = earlier.text if cue[:3] == earlier[:3] else f"{earlier.text} {cue.text}"
                result[n] = earlier._replace(end_s=max(earlier.end_s, cue.end_s), text=text)
                continue
            if cue.end_s >= earlier.end_s:  # else it is an interjection, and both stand
                result[n] = earlier._replace(end_s=cue.start_s)
        latest[key] = len(result)
        result.append(cue)
    return result
