"""Hits, with all that the database knows around them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S
from stddb.formats.nist import KeywordList
from stddb.layers.shard_rows import Layer
from stddb.scoring.hits import Hits
from stddb.search.access.span_text import Line, concordance
from stddb.search.batch import HIT_SCHEMA
from stddb.search.queries import EVEN_ODDS
from stddb.store.metadata import metadata_columns, read_columns
from stddb.store.reader import Reader
from stddb.store.recordings import Recording, read_recordings

_LONGEST_NAME = 60
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Results:
    reader: Reader
    title: str
    hits: pa.Table
    keywords: KeywordList | None = None
    audio_root: Path | None = None

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return self.hits.to_pylist()

    @cached_property
    def recordings(self) -> Mapping[str, Recording]:
        """A run may outlive its recordings."""
        with self.reader.borrow() as connection:
            known = read_recordings(connection)
        return {
            name: known.get(name, Recording(name))
            for name in sorted({r["recording_id"] for r in self.rows})
        }

    @cached_property
    def metadata(self) -> dict[str, dict[str, Any]]:
        with self.reader.borrow() as connection:
            columns, names = read_columns(connection), metadata_columns(connection)
        return {key: {name: columns[name].get(key) for name in names} for key in self.recordings}

    @cached_property
    def lines(self) -> list[Line]:
        """The words at and around each hit."""
        corpus, rows = self.reader.corpus(), self.rows
        tracks = [corpus.tracks_of.get(r["recording_id"], {}).get(r["channel"], -1) for r in rows]
        times_s = np.array([[row[side] for row in rows] for side in ("start_s", "end_s")], float)
        starts, ends = np.rint(1000 * np.nan_to_num(times_s).clip(0, LATEST_S)).astype(int)
        lines = concordance(self.reader, Hits(np.array(tracks, int), starts, ends, 0.0 * starts))
        # A saved hit keeps its words, though its recording may have gone.
        return [
            line if line.within or line.is_rough else line._replace(within=row["matched"] or "")
            for row, line in zip(rows, lines, strict=True)
        ]

    @cached_property
    def unlikely_queries(self) -> list[str]:
        """Those whose scores are probabilities, and whose best hit is probably wrong."""
        corpus, best = self.reader.corpus(), dict[str, float]()
        if "typed" in corpus.settings.calibration or not corpus.shards[Layer.PHONES]:
            for row in (row for row in self.rows if row["method"] == "auto"):
                best[row["query"]] = max(row["score"], best.get(row["query"], 0.0))
        return [query for query, score in best.items() if score < EVEN_ODDS]

    def audio_path(self, recording_id: str) -> Path | None:
        stored = self.recordings[recording_id].path
        return None if stored is None else audio_path(stored, self.audio_root)


def audio_path(stored: str, audio_root: Path | None) -> Path:
    """Under ``audio_root`` by the longest end of its old path, or else where it was."""
    parts = re.split(r"[/\\]", stored)
    moved = [audio_root.joinpath(*parts[n:]) for n in range(1, len(parts))] if audio_root else []
    if found := next((path for path in (*moved, Path(stored)) if path.is_file()), None):
        return found
    raise StddbError(
        f"{stored}: the audio has moved; give --audio-root its new folder, "
        "or 'stddb add' it from there"
    )


def as_hits(table: pa.Table) -> pa.Table:
    """With the columns of a search, from any table that gives places."""
    if missing := {"recording_id", "start_s", "end_s"} - set(table.column_names):
        raise StddbError(f"hits need a column {min(missing)!r}")
    defaults = {"query": "", "channel": 1, "score": 1.0, "decision": True}
    columns = [
        table.column(table.column_names.index(name)).cast(kind)
        if name in table.column_names
        else pa.repeat(pa.scalar(defaults.get(name), kind), len(table))
        for name, kind in zip(HIT_SCHEMA.names, HIT_SCHEMA.types, strict=True)
    ]
    return pa.table(columns, schema=HIT_SCHEMA)


def file_name(text: str) -> str:
    """Safe on every system, and never a way out of its folder."""
    kept = (c if unicodedata.category(c)[0] in "LMN" or c in "-._" else "_" for c in text)
    name = (
        "".join(kept)
        .encode()[: 2 * _LONGEST_NAME]
        .decode(errors="ignore")[:_LONGEST_NAME]
        .strip(".-")
    )
    return f"_{name}" if not name or _RESERVED.fullmatch(name) else name


def distinct(names: Iterable[str]) -> list[str]:
    """Numbered where they would clash, even on a disk that ignores case."""
    taken: dict[str, str] = {}
    for name in names:
        forms = (f"{name}-{n}" if n > 1 else name for n in range(1, len(taken) + 2))
        free = next(form for form in forms if form.casefold() not in taken)
        taken[free.casefold()] = free
    return list(taken.values())
