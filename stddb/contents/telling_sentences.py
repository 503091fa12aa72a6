"""Choose the sentence that best stands for a recording, and for each part of a long one."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stddb.audio.clock import Interval
from stddb.contents.topic_index import TopicIndex
from stddb.contents.topic_passages import without_fillers
from stddb.models.text_encoder import text_encoder
from stddb.transcripts.replies import is_question
from stddb.transcripts.sentences import Sentence

_PART_S = 300
_FEWEST_WORDS, _MOST_WORDS = 8, 50
_SMALL_TALK_WEIGHT = 0.5


class Telling(NamedTuple):
    part: Interval | None  # None for the whole recording
    sentence: Sentence


def telling_sentences(
    index: TopicIndex, recording_id: str, sentences: Sequence[Sentence]
) -> list[Telling]:
    """Return that of the whole recording, and then those of its parts of some five minutes."""
    statements = [own for own in sentences if not is_question(own)] or sentences
    fit = [
        own for own in statements if _FEWEST_WORDS <= len(own.words) <= _MOST_WORDS
    ] or statements
    if not fit or recording_id not in index.rows_of:
        return []
    encoder = text_encoder()
    embeddings = encoder.embed(list(map(without_fillers, fit)))
    times_s = np.array([sentence.start_s for sentence in fit])
    passages = index.embeddings[index.rows_of[recording_id]]
    _, starts_s, ends_s = index.places[:, index.rows_of[recording_id]]

    def best(start_s: float, end_s: float) -> Sentence | None:
        numbers = np.flatnonzero((start_s <= times_s) & (times_s < end_s))
        if not len(numbers):
            return None
        gist = passages[(starts_s < end_s) & (ends_s >= start_s)].mean(axis=0)
        fits = embeddings[numbers] @ (gist - _SMALL_TALK_WEIGHT * encoder.small_talk)
        return fit[numbers[fits.argmax()]]

    whole = 0.0, float(ends_s.max())
    bounds = np.linspace(*whole, int(whole[1] // _PART_S) + 1).tolist()
    parts = list(pairwise(bounds)) if len(bounds) > 2 else []
    found = ((part, best(*(part or whole))) for part in (None, *parts))
    return [Telling(part, sentence) for part, sentence in found if sentence]
