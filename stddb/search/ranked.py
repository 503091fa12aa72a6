"""A query's hits as they leave a file: named rows with log odds, not yet weighed together."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from stddb.acoustic.phone_states import Posteriors
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S
from stddb.layers.corpus import Corpus
from stddb.runtime.arrays import Floats
from stddb.runtime.columns import number_column, text_column
from stddb.scoring.hits import Hits
from stddb.search.explain import Trace
from stddb.search.scope import Request
from stddb.store.reader import Searchable
from stddb.transcripts.hearing import MatchedText, with_words

WEIGHED = 150  # hits, at the least, that are re-ranked and that give the term's rate
PLACE = [
    ("recording_id", pa.string()),
    ("channel", pa.int32()),
    ("start_s", pa.float64()),
    ("end_s", pa.float64()),
]
HIT_SCHEMA = pa.schema(
    [
        ("query", pa.string()),
        *PLACE,
        ("score", pa.float64()),
        ("decision", pa.bool_()),
        ("rank", pa.int32()),
        ("method", pa.string()),
        ("matched", pa.string()),
    ]
)
DECIDED = ["score", "decision", "rank"]


class Ranked(NamedTuple):
    hits: pa.Table  # the best, without the columns that are ``DECIDED`` later
    logits: Floats  # theirs, and then those of the next best
    seconds: float  # of all that was searched
    trace: Trace
    is_calibrated: bool = False
    lacks_calibration: bool = False  # though the method has one
    counts_words: bool = False
    is_shallow: bool = False  # whether some candidates were left out
    takes: Sequence[Posteriors] = ()  # of a spoken query that is to be verified
    left_out: Floats = np.zeros(0)  # the log odds of hits that other speakers said

    def merged(self, later: "Ranked", top_k: int) -> "Ranked":
        """Return the best of two files. Of hits that tie, this one's comes first."""
        trace = Trace([self.trace, later.trace])
        shown = np.concatenate([part.logits[: len(part.hits)] for part in (self, later)])
        best = np.argsort(-shown, kind="stable")[:top_k]
        return self._replace(
            hits=pa.concat_tables([self.hits, later.hits]).take(number_column(best)),
            logits=-np.sort(-np.append(self.logits, later.logits))[: max(top_k, WEIGHED)],
            trace=trace,
            is_shallow=self.is_shallow
            or later.is_shallow
            or len(self.logits) + len(later.logits) > max(top_k, WEIGHED),
            takes=self.takes or later.takes,
            is_calibrated=self.is_calibrated and later.is_calibrated,
            lacks_calibration=self.lacks_calibration or later.lacks_calibration,
        )


def hit_rows(corpus: Corpus, hits: Hits, request: Request) -> pa.Table:
    query = request.query.name
    method = request.options["method"]
    texts = [text_column([text] * hits.size) for text in (query, method)]
    columns = [texts[0], *place_columns(corpus, hits), texts[1]]
    return pa.Table.from_arrays(columns, ["query", *dict(PLACE), "method"])


def place_columns(corpus: Corpus, hits: Hits) -> list[pa.Array]:
    """Return the columns of ``PLACE``."""
    tracks = [corpus.tracks[track] for track in hits.tracks.tolist()]
    channels = np.array([channel for _, channel in tracks], np.int32)
    times = (number_column(times_ms / 1000) for times_ms in (hits.starts_ms, hits.ends_ms))
    return [text_column([name for name, _ in tracks]), number_column(channels), *times]


def places_of(corpus: Corpus, rows: Sequence[Mapping[str, Any]]) -> Hits:
    """Return the inverse of ``place_columns``. A place that the corpus lacks has the track -1."""
    times_s = np.array([[row[side] for row in rows] for side in ("start_s", "end_s")], float)
    starts, ends = np.rint(1000 * np.nan_to_num(times_s).clip(0, LATEST_S)).astype(int)
    tracks = [corpus.tracks_of(row["recording_id"]).get(row["channel"], -1) for row in rows]
    return Hits(np.array(tracks, int), starts, ends, np.zeros(len(rows)))


def with_matched_text(
    reader: Searchable, answers: Sequence[tuple[Ranked, MatchedText] | StddbError]
) -> list[Ranked | StddbError]:
    """Add the column ``matched``, with one look at the database for all the queries."""
    texts = iter(with_words(reader, [a[1] for a in answers if not isinstance(a, StddbError)]))

    def completed(found: Ranked) -> Ranked:
        return found._replace(hits=found.hits.append_column("matched", text_column(next(texts))))

    return [a if isinstance(a, StddbError) else completed(a[0]) for a in answers]
