"""Digests of our own source code, to tell one build from another."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from stddb\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def package_digest() -> str:
    return source_digest(PACKAGE.rglob("[!.]*.py"))


@cache
def module_digest(path: Path) -> str:
    """Return the digest of a module, and of all of ours that it imports, however indirectly."""
    seen = {path}
    waiting = [path]
    while waiting:
        new = _imports(waiting.pop()) - seen
        seen |= new
        waiting += new
    return source_digest(seen)


@cache
def _imports(path: Path) -> set[Path]:
    found = set()
    for module, names in _IMPORT.findall(_source(path)):
        stem = PACKAGE.joinpath(*module.split("."))
        if stem.is_dir():
            found |= {stem / f"{name}.py" for name in re.findall(r"\w+", names)}
        else:
            found.add(stem.with_suffix(".py"))
    return {module for module in found if module.is_file()}


def source_digest(paths: Iterable[Path]) -> str:
    sources = map(_source, sorted(paths, key=Path.as_posix))
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:12]


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")
