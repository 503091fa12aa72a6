"""``svm_rerank``: re-rank any list of hits that SQL can make."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from stddb.audio.files import as_text
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S
from stddb.layers.corpus import Corpus
from stddb.layers.places import Span
from stddb.methods.feedback.acoustic import LEVELS
from stddb.methods.feedback.context import KINDS
from stddb.methods.feedback.svm import Feedback
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import logit, sigmoid
from stddb.search.decide import EVEN_ODDS
from stddb.search.options import checked_number, parse_options
from stddb.search.ranked import HIT_SCHEMA
from stddb.search.rescoring.feedback import Pattern, Reranker, judged_places, rerank
from stddb.search.term import Term

Row = Mapping[str, Any]


def svm_rerank(corpus: Corpus, given: Row) -> pa.Table:
    listed = checked_hits(given["hits"])
    reranker = _reranker(given)
    threshold = parse_options({"threshold": given["threshold"]})["threshold"]
    threshold = EVEN_ODDS if threshold is None else threshold
    by_query: dict[str, list[Row]] = {}
    for row in listed:
        by_query.setdefault(str(row.get("query") or row.get("term") or ""), []).append(row)
    rows = []
    for query, of_query in by_query.items():
        hits = _places(corpus, of_query)
        term = of_query[0].get("term")
        pattern = Pattern(Term.typed(corpus, str(term)).variants[0].phones if term else None)
        judged = judged_places(corpus, query)
        hits = rerank(corpus, hits, judged, pattern, reranker).take(slice(len(of_query)))
        scores = sigmoid(hits.scores).tolist()
        for rank, n in enumerate(hits.ranking().tolist(), 1):
            name, channel = corpus.tracks[hits.tracks[n]]
            times = float(of_query[n]["start_s"]), float(of_query[n]["end_s"])
            texts = (
                listed[n].get(field) and str(listed[n][field]) for field in ("method", "matched")
            )
            values = query, name, channel, *times, scores[n], scores[n] >= threshold, rank, *texts
            rows.append(dict(zip(HIT_SCHEMA.names, values, strict=True)))
    return pa.Table.from_pylist(rows, HIT_SCHEMA)


def checked_hits(hits: Any) -> list[dict[str, Any]]:
    """Return hits with their names in lower case."""
    if not isinstance(hits, list) or not all(isinstance(hit, dict) for hit in hits):
        raise StddbError("svm_rerank takes a list of hits: (SELECT list(h) FROM search('x') h)")
    return [{name.lower(): value for name, value in hit.items()} for hit in hits]


def _places(corpus: Corpus, rows: list[Row]) -> Hits:
    tracks, times = [], []
    for row in rows:
        span = Span.parse(row)
        score = row.get("score")
        if not (isinstance(score, Real) and 0 <= float(score) <= 1):
            raise StddbError(f"{span}: a hit needs a score from 0 to 1, not {score!r}")
        channels = corpus.tracks_of(as_text(span.recording_id))
        if (track := channels.get(span.channel or min(channels, default=0))) is None:
            raise StddbError(f"{span}: nothing is indexed for that recording and channel")
        tracks.append(track)
        times.append(span[1:3])
    starts_ms, ends_ms = np.rint(1000 * np.clip(times, 0, LATEST_S)).astype(int).T.copy()
    scores = np.array([row["score"] for row in rows], float)
    return Hits(np.array(tracks), starts_ms, ends_ms, logit(scores))


def _reranker(given: Row) -> Reranker:
    features = {name: given[name] for name in ("acoustic", "context") if given[name] is not None}
    for name, choices in (("acoustic", LEVELS), ("context", KINDS)):
        if (choice := features.get(name, "none")) not in ("none", *choices):
            raise StddbError(f"{name} must be one of {', '.join(choices)} and none, not {choice!r}")
    numbers = {
        name: checked_number(name, given[name], 0, 100, is_whole=name == "iterations")
        for name in ("weight", "iterations")
        if given[name] is not None
    }
    return Reranker(**features, feedback=Feedback(**numbers))
