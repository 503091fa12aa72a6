"""CMUdict, as pocketsphinx ships it: ARPAbet without stress marks."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

Pronunciation = tuple[str, ...]


def look_up(word: str) -> list[Pronunciation]:
    """The word's pronunciations, the usual one first; empty if it is not listed."""
    lines, found = _lines(), list[Pronunciation]()
    key = word
    while key in lines:
        found.append(tuple(lines[key].split()))
        key = f"{word}({len(found) + 1})"
    return found


def listed_words() -> list[str]:
    return [key for key in _lines() if not key.endswith(")")]


@cache
def _lines() -> dict[str, str]:
    # Found without importing pocketsphinx, which a search has no other use for.
    spec = find_spec("pocketsphinx")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("pocketsphinx is needed for its pronouncing dictionary")
    path = Path(spec.origin).parent / "model" / "en-us" / "cmudict-en-us.dict"
    return dict(line.split(" ", 1) for line in path.read_text(encoding="utf-8").splitlines())
