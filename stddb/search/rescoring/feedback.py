"""Gather the features and verdicts of a query's hits, and let the SVM re-rank them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.audio.files import as_text
from stddb.features.quantise import restore_values
from stddb.formats.annotations import LATEST_S
from stddb.formats.tables.judgments import standing
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, front_end_of
from stddb.layers.front_end import PHONE_POSTERIORS, Frames
from stddb.layers.shard_rows import Layer
from stddb.methods.feedback import context, svm
from stddb.methods.feedback.acoustic import acoustic_features
from stddb.methods.feedback.svm import RIGHT, WRONG, Feedback
from stddb.methods.lattice.arcs import spoken_rows
from stddb.runtime.arrays import Array, Floats, Ints
from stddb.scoring.hits import Hits
from stddb.search.access.arcs import CONTEXT_ARRAYS, rows_near
from stddb.search.rescoring.subsystems import chosen_kinds

MOST_RERANKED = 2000
_CERTAIN = 1000.0  # the logit of a hit that was judged
_PHONE_MS = 90
_MOST_PHONES = 40


class Reranker(NamedTuple):
    acoustic: str = "state"
    context: str = "all"
    feedback: Feedback = Feedback()


class Pattern(NamedTuple):
    """What the hits are aligned with: the term's phones, or its takes; or else the best hit."""

    phones: Ints | None = None
    takes: Sequence[Frames] = ()


def judged_places(corpus: Corpus, query: str) -> Hits:
    """Return the marked places, scored RIGHT or WRONG. A later one overrules."""
    rows = [
        (track, min(row.start_s, LATEST_S), min(row.end_s, LATEST_S), row.correct)
        for row in standing(corpus.marks_of(query))
        if (track := corpus.tracks_of(as_text(row.recording_id)).get(row.channel)) is not None
    ]
    tracks, starts, ends, is_right = np.array(rows, float).reshape(-1, 4).T
    times = np.rint(1000 * np.array([starts, ends])).astype(int)
    verdicts = np.where(is_right, RIGHT, WRONG).astype(float)
    return Hits(tracks.astype(int), times[0], times[1], verdicts)


def rerank(corpus: Corpus, hits: Hits, judged: Hits, pattern: Pattern, reranker: Reranker) -> Hits:
    """Return the same hits with new logits; then the judged places that are not among them.

    Past the best ``MOST_RERANKED``, hits keep their order below all the others.
    """
    places, verdicts = _with_verdicts(hits, judged)
    logits = np.where(verdicts != 0, _CERTAIN * verdicts, places.scores)
    chosen = np.union1d(places.ranking()[:MOST_RERANKED], np.flatnonzero(verdicts))
    # The takes follow the hits, as examples that are surely right.
    known = np.append(verdicts[chosen], [RIGHT] * len(pattern.takes)).astype(int)
    first = np.append(logits[chosen], [_CERTAIN] * len(pattern.takes))
    if len(chosen) and svm.has_relevant(first, known, reranker.feedback):
        kernels = _kernels(corpus, places.scored(logits).take(chosen), pattern, reranker)
        second = svm.rerank(first, known, kernels, reranker.feedback)[: len(chosen)]
        logits += min(0, (second - first[: len(chosen)]).min())
        logits[chosen] = second
    return places.scored(np.where(verdicts != 0, _CERTAIN * verdicts, logits))


def _with_verdicts(hits: Hits, judged: Hits) -> tuple[Hits, Ints]:
    verdicts = np.zeros(hits.size, int)
    is_new = np.ones(judged.size, bool)
    for n, verdict in enumerate(judged.scores):
        is_same = hits.coincide(judged.take(slice(n, n + 1)))
        verdicts[is_same] = verdict
        is_new[n] = not is_same.any()
    added = judged.take(is_new)
    added = added.take(np.unique(added.scored(np.arange(added.size, dtype=float)).leaders()))
    return Hits.joined([hits, added]), np.append(verdicts, added.scores).astype(int)


def _kernels(
    corpus: Corpus, hits: Hits, pattern: Pattern, reranker: Reranker
) -> list[tuple[float, Floats]]:
    kernels = []
    if reranker.acoustic != "none" and corpus.shards[Layer.SOUND]:
        kernels.append((1.0, svm.similarities(_sounds(corpus, hits, pattern, reranker.acoustic))))
    if reranker.context != "none" and (features := _contexts(corpus, hits, reranker.context)).size:
        # A take has no context, so it is like none of the hits.
        alike = np.pad(svm.similarities(features), (0, len(pattern.takes)))
        kernels.append((corpus.settings.tuning.context_weight, alike))
    return kernels


def _sounds(corpus: Corpus, hits: Hits, pattern: Pattern, level: str) -> Floats:
    kind = chosen_kinds(corpus, None)[0]
    excerpts = Excerpts(corpus, hits, 0)
    parts = [excerpts.frames(kind), *(take[kind] for take in pattern.takes)]
    frames = restore_values(np.concatenate(parts))
    ends = np.cumsum(list(map(len, parts)))
    windows = np.vstack([excerpts.windows, np.stack([ends[:-1], ends[1:]], axis=1)])
    if pattern.phones is not None and front_end_of(corpus).has_phones:
        misfits = excerpts.frames(PHONE_POSTERIORS)[:, pattern.phones].astype(np.float32)
    else:
        low, high = windows[hits.size if pattern.takes else np.argmax(hits.scores)]
        count = np.clip((high - low) * front_end_of(corpus).frame_ms // _PHONE_MS, 1, _MOST_PHONES)
        phones = np.array([part.sum(axis=0) for part in np.array_split(frames[low:high], count)])
        misfits = -frames @ (phones / np.linalg.norm(phones, axis=1, keepdims=True).clip(1e-9)).T
    features = acoustic_features(frames, windows, np.ascontiguousarray(misfits), level)
    if (has_sound := windows[:, 1] > windows[:, 0]).any():
        features[~has_sound] = features[has_sound].mean(axis=0)
    return features


def _contexts(corpus: Corpus, hits: Hits, kind: str) -> Floats:
    """Return the contexts: words if there are any, and else phones."""
    reach_ms = context.SEGMENT_REACH_MS if kind in ("segment", "all") else context.ADJACENT_REACH_MS
    parts: list[tuple[Array, ...]] = []
    for shard in corpus.shards[Layer.WORD_LATTICES] or corpus.shards[Layer.PHONE_LATTICES]:
        owners, windows = rows_near(shard, hits, reach_ms)
        if parts and not len(owners):
            continue
        labels, posteriors, starts_ms, ends_ms = map(shard.array, CONTEXT_ARRAYS)
        rows, window = spoken_rows(labels, posteriors, windows, context.FAINTEST)
        owners = owners[window]
        gaps = hits.starts_ms[owners] - ends_ms[rows], starts_ms[rows] - hits.ends_ms[owners]
        parts.append((owners, labels[rows], posteriors[rows], *gaps))
    if not parts:
        return np.zeros((hits.size, 0))
    near = context.Surroundings._make(map(np.concatenate, zip(*parts, strict=True)))
    return context.context_features(near, hits.size, kind)
