"""What was heard at some places: the words if there are any, and else the phones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.layers.corpus import Corpus
from stddb.layers.phone_text import ENDS, STARTS, TEXT, phones_within
from stddb.layers.shard_rows import Layer
from stddb.scoring.hits import Hits
from stddb.store.reader import Searchable
from stddb.store.transcripts import TrackSpan


class MatchedText(NamedTuple):
    phones: list[str | None]
    worded: dict[int, TrackSpan]  # the places whose tracks have words, by their numbers

    @classmethod
    def at(cls, corpus: Corpus, places: Hits) -> "MatchedText":
        """A track of -1 has nothing."""
        names, phones = corpus.settings.speller.phones, list[str | None]([None] * places.size)
        for shard in corpus.shards[Layer.PHONES]:
            owners, bounds = shard.spans.of_tracks(places.tracks)
            text, starts, ends = map(shard.array, (TEXT, STARTS, ENDS))
            times = places.starts_ms[owners], places.ends_ms[owners]
            said, counts = phones_within(text, starts, ends, bounds, *times)
            spelt, first = [names[phone] for phone in said.tolist()], 0
            for owner, last in zip(owners.tolist(), np.cumsum(counts).tolist(), strict=True):
                phones[owner], first = " ".join(spelt[first:last]) or None, last
        rows = enumerate(zip(*(column.tolist() for column in places[:3]), strict=True))
        worded = {
            n: TrackSpan._make([*corpus.tracks[track], start_ms / 1000, end_ms / 1000, None])
            for n, (track, start_ms, end_ms) in rows
            if track >= 0 and corpus.word_sources[track]
        }
        return cls(phones, worded)


def with_words(reader: Searchable, lists: Sequence[MatchedText]) -> list[list[str | None]]:
    """The words of all the lists are looked up at once."""
    texts = [list(matched.phones) for matched in lists]
    if places := [place for matched in lists for place in matched.worded.values()]:
        words = iter(reader.words_at(places))
        for line, matched in zip(texts, lists, strict=True):
            for n in matched.worded:
                line[n] = next(words) or line[n]
    return texts
