"""Pronunciation lexicons: a word, then its phones, one pronunciation a line."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.tables.delimited import parse_table
from stddb.formats.text import read_text
from stddb.phonetics.cmudict import Pronunciation
from stddb.phonetics.words import split_words

_PHONE_HEADERS = ("phones", "pronunciation")


def read_lexicon(
    path: Path, parse: Callable[[str], Pronunciation] | None = None
) -> dict[str, list[Pronunciation]]:
    """Reads CMUdict's and Kaldi's layouts, and tables headed ``word`` and ``phones``."""
    lexicon = parse_lexicon(path, read_text(path), parse)
    if not lexicon:
        raise StddbError(f"{path}: no entries in it; write a word and its phones on each line")
    return lexicon


def parse_lexicon(
    path: Path, text: str, parse: Callable[[str], Pronunciation] | None = None
) -> dict[str, list[Pronunciation]]:
    """``parse`` checks the phones against an inventory; without it, any are taken."""
    lexicon: dict[str, list[Pronunciation]] = {}
    for line, written, said in _entries(path, unicodedata.normalize("NFC", text)):
        said = re.sub(
            r"^((\d?\.\d+(e-?\d+)?|[01]\.?)\s+)+|\s#.*", "", said
        )  # probabilities, and a comment
        word = " ".join(split_words(re.sub(r"\(\d+\)$", "", written)))
        if re.fullmatch(r"<.*>|\[.*\]|!.*", written):
            continue
        if not word or not said.strip():
            raise StddbError(f"{path}, line {line}: expected a word and then its phones")
        try:
            phones = parse(said) if parse else tuple(said.split())
        except StddbError as error:
            raise StddbError(f"{path}, line {line}: {error}") from error
        if phones not in lexicon.setdefault(word, []):
            lexicon[word].append(phones)
    return lexicon


def _entries(path: Path, text: str) -> Iterator[tuple[int, str, str]]:
    table = parse_table(path, text, {"word"})
    word, phones = (table.column("word"), table.column(*_PHONE_HEADERS)) if table else (None, None)
    if table and word is not None and phones is not None:
        yield from ((line, cells[word], cells[phones]) for line, cells in table.rows)
        return
    for line, entry in enumerate(map(str.strip, text.split("\n")), 1):
        if entry and not entry.startswith((";;", "#")):
            separator = r"\t" if "\t" in entry else r"(?<=\D)[,;]|\s"
            first, *rest = re.split(separator, entry, maxsplit=1)
            yield line, first.strip(), "".join(rest).strip()
