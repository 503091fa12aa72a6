"""Keep the words of redacted spans out of whatever is written."""

from collections.abc import Iterable, Sequence

import numpy as np

from stddb.audio.clock import Interval
from stddb.store.connection import Connection
from stddb.store.redactions import read_redactions
from stddb.store.transcripts import Transcript

_TOUCH_S = 0.03  # by which a neighbour may reach into a span, and stay


def is_closed(start_s: float, end_s: float, closed: Sequence[Interval]) -> bool:
    margin_s = min(_TOUCH_S, (end_s - start_s) / 2)
    return any(start_s + margin_s <= high and end_s - margin_s >= low for low, high in closed)


def open_words(connection: Connection, transcripts: Iterable[Transcript]) -> list[Transcript]:
    closed = read_redactions(connection, None)
    return [_outside(t, closed[t[0]]) if t[0] in closed else t for t in transcripts]


def _outside(transcript: Transcript, closed: Sequence[Interval]) -> Transcript:
    words = [word for word in transcript.words if not is_closed(word.start_s, word.end_s, closed)]
    if lattice := transcript.lattice:
        times_s = lattice.times_ms[np.array([lattice.sources, lattice.targets]).T] / 1000
        is_silenced = [is_closed(start_s, end_s, closed) for start_s, end_s in times_s.tolist()]
        lattice = lattice._replace(labels=np.where(is_silenced, "", lattice.labels))
    return transcript._replace(words=words, lattice=lattice)
