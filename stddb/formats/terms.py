"""Lists of queries: typed terms in a file, or spoken examples in a folder."""

import re
from pathlib import Path

from stddb.audio.files import find_audio
from stddb.errors import StddbError, first_line
from stddb.formats.table import parse_table
from stddb.formats.text import read_text


def read_terms(path: Path) -> list[str]:
    """One term a line, a table with a ``term`` column, or a NIST kwlist. Repeats count once."""
    text = read_text(path)
    if re.match(r"\s*<(\?xml|!|kwlist|termlist)", text):
        terms = _from_kwlist(path, text)
    else:
        terms = _from_table(path, text) or _from_lines(path, text)
    terms = [" ".join(term.split()) for term in terms]
    if not any(terms):
        raise StddbError(f"{path}: no terms in it; write one a line, or under a 'term' header")
    return list(dict.fromkeys(filter(None, terms)))


def read_examples(folder: Path) -> dict[str, list[Path]]:
    """Each file is a query named by its stem; each subfolder is one with several takes."""
    if not folder.is_dir():
        raise StddbError(f"{folder}: no such folder")
    takes: dict[str, list[Path]] = {}
    for path in find_audio(folder):
        first, *deeper = path.relative_to(folder).parts
        takes.setdefault(first if deeper else path.stem, []).append(path)
    if not takes:
        raise StddbError(f"{folder}: no sound files in it")
    return takes


def _from_table(path: Path, text: str) -> list[str] | None:
    table = parse_table(path, text, {"term"})
    if table is None or (column := table.column("term")) is None:
        return None
    # In a plain list, "term" further down is a term, and no comma is a delimiter.
    if len(table.header) == 1 and text.split()[0].strip('"').casefold() != "term":
        return None
    return [cells[column] for _, cells in table.rows] or [""]


def _from_lines(path: Path, text: str) -> list[str]:
    lines = [line.strip() for line in text.split("\n")]
    if any("\t" in line for line in lines):
        raise StddbError(f"{path}: it looks like a table, but no column is headed 'term'")
    return lines


def _from_kwlist(path: Path, text: str) -> list[str]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise StddbError(f"{path}: not a usable kwlist ({first_line(error)})") from error
    return [node.text or "" for node in root.iter() if node.tag in ("kwtext", "termtext")]
