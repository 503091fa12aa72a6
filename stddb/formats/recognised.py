"""Read what a recogniser wrote, telling its format by its content."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats import kaldi_lattice, slf
from stddb.formats.ctm import LATEST_S, parse_ctm
from stddb.formats.text import decode_text, read_text, read_unpacked
from stddb.methods.lattice.graph import Lattice
from stddb.recognizers.words import Utterance

_SPHINX_NATIVE = re.compile(r"^Nodes \d+ \(NODEID", re.MULTILINE)
_LATTICE_ENDINGS = re.compile(r"(\.(slf|lat|htk|lattice|txt))?(\.gz)?$", re.IGNORECASE)
_KALDI_ACOUSTIC_SCALE = 0.1


@dataclass(frozen=True)
class LatticeOptions:
    """What lattice files leave unsaid."""

    symbols: Path | None = None
    frame_s: float = 0.01
    acoustic_scale: float | None = None

    def __post_init__(self) -> None:
        if not 0.001 <= self.frame_s <= 1:
            raise StddbError(f"frame_s must be from 0.001 to 1, not {self.frame_s:g}")
        if self.acoustic_scale is not None and not 0 < self.acoustic_scale <= 100:
            raise StddbError("acoustic_scale must be above 0, and at most 100")


def read_recognised(path: Path, options: LatticeOptions) -> dict[str, list[Utterance]]:
    """By the name of each recording, as the file gives it."""
    data = read_unpacked(path)
    if kaldi_lattice.BINARY_SIGNATURE.match(data):
        raise StddbError(
            f"{path}: a binary Kaldi archive; make it text with 'lattice-copy ark:IN ark,t:OUT'"
        )
    text = decode_text(path, data)
    if _SPHINX_NATIVE.search(text):
        raise StddbError(f"{path}: a lattice in Sphinx's own format; write it with -outlatfmt htk")
    found: dict[str, list[Utterance]] = defaultdict(list)
    if slf.SIGNATURE.search(text):
        stem = _LATTICE_ENDINGS.sub("", path.name, count=1)
        for name, lattice in slf.parse_slf(str(path), text, options.acoustic_scale):
            found[name or stem].append(Utterance.of(lattice))
    elif kaldi_lattice.SIGNATURE.search(text):
        for name, lattice in _kaldi_lattices(path, text, options):
            found[name].append(Utterance.of(lattice))
    else:
        for name, words in parse_ctm(path, text).items():
            channels = groupby(sorted(words, key=lambda w: w.channel), lambda w: w.channel)
            found[name] = [Utterance(channel, list(own)) for channel, own in channels]
    return dict(found)


def _kaldi_lattices(
    path: Path, text: str, options: LatticeOptions
) -> Iterator[tuple[str, Lattice]]:
    """``words.txt`` and ``segments`` are used if they lie beside the file."""
    table = options.symbols or path.with_name("words.txt")
    rows = _rows(table, "word number") if options.symbols or table.is_file() else []
    symbols = {number: word for word, number in rows}
    places = _segments(path.with_name("segments"))
    scale = options.acoustic_scale or _KALDI_ACOUSTIC_SCALE
    for key, lattice in kaldi_lattice.parse_lattices(
        str(path), text, symbols, options.frame_s, scale
    ):
        name, start_ms = places.get(key, (key, 0))
        yield name, lattice.later_by(start_ms)


def _segments(path: Path) -> dict[str, tuple[str, int]]:
    places = {}
    for key, name, start, _ in (
        _rows(path, "utterance recording start end") if path.is_file() else ()
    ):
        start_s = float(start) if re.fullmatch(r"\d*\.?\d+", start) else math.inf
        if start_s > LATEST_S:
            raise StddbError(f"{path}: {key!r} starts at {start!r}, which is not a time")
        places[key] = name, round(1000 * start_s)
    return places


def _rows(path: Path, shape: str) -> list[list[str]]:
    rows = list(map(str.split, read_text(path).split("\n")))
    for number, row in enumerate(rows, 1):
        if row and len(row) != len(shape.split()):
            raise StddbError(f"{path}, line {number}: expected {shape!r}")
    return list(filter(None, rows))
