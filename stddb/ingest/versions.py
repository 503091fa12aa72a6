"""Of files that say the same about one recording, such as Whisper's JSON and SRT, keep the best."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from stddb.formats.annotations import Cue, Said
from stddb.phonetics.timed_words import Hypothesis
from stddb.phonetics.words import split_words
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import log

_SAME_SHARE = 0.5  # of the shorter file's words
_NEAR_S = 5.0


class Version(NamedTuple):
    path: Path
    merit: int
    hypotheses: list[Hypothesis]


def merit(found: Sequence[Said]) -> int:
    """Rate a version of a transcript. The more that a file itself says of times, the better."""
    parts = [part for said in found for part in said.parts]
    has_cues = any(isinstance(part, Cue) and " " in part.text for part in parts)
    has_lattice = any(isinstance(part, Hypothesis) and part.lattice for part in parts)
    return all(said.is_timed for said in found) + (not has_cues) + has_lattice


def best_versions(
    versions: Sequence[tuple[str, Version]],
) -> Iterator[tuple[str, list[Version]]]:
    """Files that say different things, as those of two speakers do, are all kept."""
    for name, rivals in grouped(versions).items():
        kept: list[tuple[Version, Counter[tuple[int, int, str]]]] = []
        for version in sorted(
            rivals, key=lambda v: (-v.merit, -sum(len(h.words) for h in v.hypotheses))
        ):
            words = _placed_words(version) if len(rivals) > 1 else Counter()
            if better := next((other for other, theirs in kept if _are_alike(words, theirs)), None):
                log.info(
                    "%s: left out, since %s says the same of %r", version.path, better.path, name
                )
            else:
                kept.append((version, words))
        yield name, [version for version, _ in kept]


def _placed_words(version: Version) -> Counter[tuple[int, int, str]]:
    return Counter(
        (word.channel, int(word.start_s / _NEAR_S), text)
        for part in version.hypotheses
        for word in part.words
        for text in split_words(word.text)
    )


def _are_alike(first: Counter[tuple[int, int, str]], second: Counter[tuple[int, int, str]]) -> bool:
    return (first & second).total() > _SAME_SHARE * min(first.total(), second.total())
