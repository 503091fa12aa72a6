"""Score passages for a topic by their meaning, their words and the names that are heard in them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stddb.contents.topic_index import TopicIndex
from stddb.contents.topic_passages import PASSAGE_WORDS, stem_codes
from stddb.formats.tables.judgments import Judgment
from stddb.models.text_encoder import WIDTH, text_encoder
from stddb.phonetics.language_model import english_cost, english_rarity
from stddb.phonetics.words import split_words
from stddb.runtime.arrays import Bools, Floats
from stddb.scoring.normalisation import sigmoid

_SATURATION = 1.2  # BM25's k1
_LENGTH_WEIGHT = 0.75  # and its b
_PRIOR_PASSAGES = 20  # that lack every word, so that a tiny corpus has some rare ones
_STOP_WORD_NATS = 5.0  # an English word that is likelier than this says nothing, in any corpus
_UNRELATED_SHARE = 0.25  # of the passages, at the least
# These four were chosen on oral-history-dev, and are in units of the cosine.
_WORDS_WEIGHT = 0.1
_ALL_WORDS_WEIGHT = 0.15
_EVEN_LEAD = 0.17
_SLOPE = 25.0
# A passage of a word or two resembles any short query, whatever it says.
_SHORT_LEAD, _SHORT_WORDS = 0.25, 6
_RIGHT_WEIGHT = 0.6  # Rocchio's, of the passages that were marked
_WRONG_WEIGHT = 0.25
_RARE = 0.6
_MOST_NAMES = 3
_MERGED_SHARE = 0.9  # of a row's score, that a passage needs in order to lengthen it
_LONGEST_ROW_S = 120


class Searched(NamedTuple):
    """What one file brings to a topic."""

    passages: TopicIndex
    is_chosen: Bools
    marks: Sequence[Judgment]
    names: Sequence[Mapping[str, Any]]  # the hits of the topic's rare names

    def verdicts(self) -> Floats:
        """Return 1 for each passage that was marked right, and -1 for one marked wrong."""
        verdicts = np.zeros(len(self.is_chosen))
        for _, *place, correct in self.marks:
            rows, shared_s = self.passages.shared_s(*place)  # type: ignore[arg-type]
            _, starts_s, ends_s = self.passages.places[:, rows]
            verdicts[rows][shared_s > _MERGED_SHARE * (ends_s - starts_s)] = 1 if correct else -1
        return verdicts

    def counts(self, stems: Sequence[int]) -> Floats:
        """Return shape (stems, passages). A name counts as often as it is expected to be said."""
        written = self.passages.counts(stems)
        heard = np.zeros_like(written)
        for hit in self.names:
            place = (hit[name] for name in ("recording_id", "channel", "start_s", "end_s"))
            rows, shared_s = self.passages.shared_s(*place)
            for stem in {*stem_codes(hit["query"])} & {*stems}:
                heard[stems.index(stem), rows] += hit["score"] * (shared_s > 0)
        return np.maximum(written, heard)


class TopicRow(NamedTuple):
    file: int
    recording_id: str
    channel: int
    start_s: float
    end_s: float
    score: float

    def overlaps(self, other: "TopicRow") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


def rare_names(text: str) -> list[str]:
    """Return the words that a recogniser may have misspelt. In English they need no capital."""
    written = {words[0]: token for token in text.split() if len(words := split_words(token)) == 1}
    rare = [word for word in written if english_rarity(word.removesuffix("'s")) > _RARE]
    is_english = 2 * len(rare) <= len(written) or len(written) <= 2
    names = [
        word for word in rare if word.isalpha() and (is_english or not written[word].islower())
    ]
    return sorted(names, key=lambda word: -english_rarity(word))[:_MOST_NAMES]


def passage_scores(files: Sequence[Searched], text: str) -> list[Floats]:
    """Return each file's scores, from 0 to 1. They are no probabilities.

    Similarity counts as far as it exceeds that of unrelated speech. Were it standardised over the
    passages, the best of them would look found whatever the topic.
    """
    encoder = text_encoder()
    verdicts = [file.verdicts() for file in files]
    sought = _with_feedback(encoder.embed([text])[0], files, verdicts)
    similarities = [
        own.embeddings @ sought - _SHORT_LEAD * np.exp(-own.lengths / _SHORT_WORDS)
        for own, *_ in files
    ]
    unrelated = float(encoder.small_talk @ sought)
    if sum(map(len, similarities)) >= _PRIOR_PASSAGES:
        unrelated = max(unrelated, np.quantile(np.concatenate(similarities), _UNRELATED_SHARE))
    scores = []
    for own, words, verdict in zip(similarities, _word_scores(files, text), verdicts, strict=True):
        logits = _SLOPE * (own - unrelated + words - _EVEN_LEAD)
        scores.append(np.where(verdict, verdict > 0, sigmoid(logits)))
    return scores


def _word_scores(files: Sequence[Searched], text: str) -> Iterator[Floats]:
    """Yield BM25 as a share of its limit. It counts for more where a passage has all the words."""
    words = {stem: word for word in split_words(text) for stem in stem_codes(word)}
    counts = [file.counts(list(words)) for file in files]
    having = sum(own.clip(max=1).sum(axis=1) for own in counts)
    total = sum(own.shape[1] for own in counts) + _PRIOR_PASSAGES
    rarities = np.log1p((total - having + 0.5) / (having + 0.5))
    in_english = np.array([english_cost(word) for word in words.values()]) - _STOP_WORD_NATS
    weights = np.minimum(rarities, in_english).clip(0.05)
    weights /= weights.sum()
    for file, own in zip(files, counts, strict=True):
        lengths = 1 - _LENGTH_WEIGHT + _LENGTH_WEIGHT * file.passages.lengths / PASSAGE_WORDS
        bm25 = weights @ (own / (own + _SATURATION * lengths))
        yield bm25 * (_WORDS_WEIGHT + _ALL_WORDS_WEIGHT * weights @ own.clip(max=1))


def _with_feedback(
    embedding: Floats, files: Sequence[Searched], verdicts: Sequence[Floats]
) -> Floats:
    """Move a query towards what sets the right passages apart, and away from the wrong ones."""
    if not any(map(np.any, verdicts)):
        return embedding
    every = [file.passages.embeddings for file in files]
    usual = sum(own.sum(axis=0) for own in every) / sum(map(len, every))
    moved = embedding.copy()
    for verdict, weight in ((1, _RIGHT_WEIGHT), (-1, -_WRONG_WEIGHT)):
        parts = (own[given == verdict] for own, given in zip(every, verdicts, strict=True))
        marked = np.concatenate([np.zeros((0, WIDTH)), *parts])
        if len(marked):
            moved += weight * (marked.mean(axis=0) - usual)
    return moved / np.linalg.norm(moved)


def best_rows(files: Sequence[Searched], scores: Sequence[Floats], count: int) -> list[TopicRow]:
    """Return rows that do not overlap, the best first. Nearly as good a passage lengthens one."""
    rows: list[TopicRow] = []
    by_track: dict[tuple[int, str, int], list[int]] = {}
    for passage in _best_first(files, scores):
        if len(rows) >= count and passage.score < _MERGED_SHARE * rows[-1].score:
            break
        taken = by_track.setdefault(passage[:3], [])
        met = [n for n in taken if rows[n].overlaps(passage)]
        if len(met) == 1:
            rows[met[0]] = _merged(rows[met[0]], passage)
        elif not met and len(rows) < count:
            taken.append(len(rows))
            rows.append(passage)
    return rows


def _merged(row: TopicRow, passage: TopicRow) -> TopicRow:
    start_s = min(row.start_s, passage.start_s)
    end_s = max(row.end_s, passage.end_s)
    is_marked = row.score in (0, 1)
    is_alike = (
        passage.score == row.score if is_marked else passage.score > _MERGED_SHARE * row.score
    )
    is_merged = is_alike and end_s - start_s <= _LONGEST_ROW_S
    return row._replace(start_s=start_s, end_s=end_s) if is_merged else row


def _best_first(files: Sequence[Searched], scores: Sequence[Floats]) -> Iterator[TopicRow]:
    rows = [np.flatnonzero(file.is_chosen) for file in files]
    owners = np.arange(len(files)).repeat(list(map(len, rows)))
    chosen = np.concatenate([own[numbers] for own, numbers in zip(scores, rows, strict=True)])
    numbers = np.concatenate(rows)
    for n in np.argsort(-chosen, kind="stable"):
        index = files[owners[n]].passages
        channel, start_s, end_s = index.places[:, numbers[n]].tolist()
        place = index.recording_ids[numbers[n]], int(channel), start_s, end_s
        yield TopicRow(int(owners[n]), *place, float(chosen[n]))
