"""Give a subquery for ``among`` an error that helps, in place of DuckDB's own."""

import re

import duckdb

_OPENING = re.compile(rb"among\s*(?::=|=>)\s*(\()\s*(?:SELECT|FROM|WITH)\b", re.IGNORECASE)
_BEFORE = (
    b"(SELECT CASE WHEN count(*) > 1 THEN error('among takes one id or one list; for several rows, "
    b"write (SELECT list(recording_id) FROM ...)') ELSE first(stddb_id) END FROM "
)
_AFTER = b" stddb_ids(stddb_id))"


def with_guarded_among(query: str) -> str:
    """A macro cannot do this, since DuckDB fails while it is still working out the argument."""
    if not _OPENING.search(text := query.encode(errors="replace")):
        return query
    tokens = [start for start, _ in duckdb.tokenize(query)]  # so that strings are left alone
    guarded = {found.start(1) for start in tokens if (found := _OPENING.match(text, start))}
    opened, insertions = list[int](), list[tuple[int, bytes]]()
    for start in tokens:
        if text.startswith(b"(", start):
            opened.append(start)
        elif text.startswith(b")", start) and opened and (opening := opened.pop()) in guarded:
            insertions += [(opening, _BEFORE), (start + 1, _AFTER)]
    for place, inserted in sorted(insertions, reverse=True):
        text = text[:place] + inserted + text[place:]
    return text.decode()
