"""Lists of queries: typed terms in a file, or spoken examples in a folder."""

import re
from pathlib import Path

from stddb.audio.files import find_audio
from stddb.errors import StddbError
from stddb.formats.nist import KWLIST_SIGNATURE, KeywordList, read_kwlist
from stddb.formats.tables.delimited import header_key, parse_table
from stddb.formats.text import read_text
from stddb.runtime.progress import log

_THRESHOLD = re.compile(r"\s*/\s*[\d.]+(e[-+]?\d+)?\s*/$", re.IGNORECASE)


def read_terms(path: Path) -> list[str]:
    """Read one term a line, a table with a ``term`` column, or a NIST kwlist.

    Repeats count once.
    """
    text = read_text(path)
    if KWLIST_SIGNATURE.match(text):
        terms = [keyword.text for keyword in read_kwlist(path).keywords]
    else:
        terms = _from_table(path, text) or _from_lines(path, text)
    terms = [" ".join(term.split()) for term in terms]
    if not any(terms):
        raise StddbError(f"{path}: no terms in it; write one a line, or under a 'term' header")
    return list(dict.fromkeys(filter(None, terms)))


def keywords_in(path: Path) -> KeywordList | None:
    return read_kwlist(path) if KWLIST_SIGNATURE.match(read_text(path)) else None


def read_term_facts(path: Path, queries: list[str]) -> dict[str, dict[str, str]]:
    """Return each column's value for each query, named under ``query``, ``example`` or ``term``."""
    if keywords := keywords_in(path):
        rows = [{"term": text, "kwid": kwid, **facts} for kwid, text, facts in keywords.keywords]
    else:
        table = parse_table(path, read_text(path), {"term"})
        header = list(map(header_key, table.header)) if table else []
        rows = [dict(zip(header, cells, strict=True)) for _, cells in table.rows] if table else []
    named = {
        " ".join(row[key].split()): row
        for key in ("term", "example", "query")
        for row in rows
        if key in row
    }
    if rows and named.keys().isdisjoint(queries):
        raise StddbError(f"{path}: it lists none of the run's queries, such as {queries[0]!r}")
    columns = dict.fromkeys(name for row in rows for name in row)
    return {
        name: {q: named[q][name] for q in queries if name in named.get(q, ())} for name in columns
    }


def read_examples(folder: Path) -> dict[str, list[Path]]:
    """Return a folder's spoken queries.

    Each file is a query named by its stem; each subfolder is one with several takes.
    """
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
    if any(map(_THRESHOLD.search, lines)):
        log.info("%s: left out its thresholds, which are pocketsphinx's", path)
        lines = [_THRESHOLD.sub("", line) for line in lines]
    if any("\t" in line for line in lines):
        raise StddbError(f"{path}: it looks like a table, but no column is headed 'term'")
    return lines
