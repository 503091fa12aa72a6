"""CMUdict, as pocketsphinx ships it: ARPAbet without stress marks."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

Pronunciation = tuple[str, ...]


def look_up(word: str) -> list[Pronunciation]:
    """The word's pronunciations, the usual one first; empty if it is not listed."""
    found = list[Pronunciation]()
    while line := _line(f"{word}({len(found) + 1}) " if found else f"{word} "):
        found.append(tuple(line.split()[1:]))
    return found


def listed_words() -> list[str]:
    return [key for line in _file().splitlines() if not (key := line.split()[0]).endswith(")")]


def entries() -> Iterator[tuple[str, list[str]]]:
    """Each word with each of its pronunciations."""
    for key, *phones in map(str.split, _file().splitlines()):
        yield key.partition("(")[0], phones


def _line(beginning: str) -> str | None:
    lines = _sorted_lines()
    line = lines[min(bisect_left(lines, beginning), len(lines) - 1)]
    return line if line.startswith(beginning) and beginning.count(" ") == 1 else None


@cache
def _sorted_lines() -> list[str]:
    """A dict would take five times as long to make, on every search from the command line."""
    return sorted(_file().splitlines())


def _file() -> str:
    return sphinx_file("cmudict-en-us.dict").read_text(encoding="utf-8")


def sphinx_file(name: str) -> Path:
    """Found without importing pocketsphinx, which a search has no other use for."""
    spec = find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("pocketsphinx is needed for its dictionary and language model")
    return Path(spec.origin).parent / "model" / "en-us" / name
