"""Where each transcript reaches, and which transcript is to be read at each place.

The spans follow from the words, so a database of any format has them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from stddb.formats.annotations import LATEST_S
from stddb.layers.shard_rows import CORRECTION, SPHINX, WHISPER
from stddb.phonetics.timed_words import Word
from stddb.scoring.hits import Hits
from stddb.store.connection import Connection
from stddb.store.corrections import read_corrections
from stddb.store.recordings import only

LONGEST_GAP_S = 2.0  # between two words of one span
# Two corrections say nothing of the words between them.
_GAP_S = f"CASE source WHEN '{CORRECTION}' THEN 0.1 ELSE {LONGEST_GAP_S} END"
# The higher, the more it is trusted. A source that a user named is a person's, like an import.
MERIT = f"CASE source WHEN '{SPHINX}' THEN 1 WHEN '{WHISPER}' THEN 2 ELSE 3 END"
BY_SPHINX, BY_WHISPER, BY_PERSON = 1, 2, 3


class SourcedWord(NamedTuple):
    word: Word
    source: str


def spans_sql(words: str = "words", more_keys: str = "") -> str:
    keys = f"recording_id, channel, source{more_keys}"
    in_order = f"PARTITION BY {keys} ORDER BY start_s, end_s"
    return f"""
        SELECT recording_id, channel, min(start_s) AS start_s, max(end_s) AS end_s,
            source{more_keys}
        FROM (
            SELECT *, count(*) FILTER (start_s > reached_s + {_GAP_S})
                OVER ({in_order}) AS span
            FROM (
                SELECT {keys}, start_s, end_s, max(end_s)
                    OVER ({in_order} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reached_s
                FROM {words}
            )
        )
        GROUP BY {keys}, span
    """


def read_spans(connection: Connection, tracks: Mapping[tuple[str, int], int]) -> Hits:
    """Return the spans of those tracks, which are given with their numbers, scored by merit."""
    query = f"SELECT recording_id, channel, start_s, end_s, {MERIT} FROM ({spans_sql()})"
    rows = [
        (tracks[name, channel], round(1000 * start_s), round(1000 * end_s), merit)
        for name, channel, start_s, end_s, merit in connection.execute(query).fetchall()
        if (name, channel) in tracks and 0 <= start_s <= end_s <= LATEST_S
    ]
    *place, merits = np.array(rows, np.int64).reshape(-1, 4).T
    return Hits._make([*place, merits.astype(np.float64)])


def spans_by_channel(
    connection: Connection, recording_id: str, merit: int
) -> defaultdict[int, Hits]:
    """Return the spans of one recording's transcripts that have that merit."""
    words = f"(FROM words WHERE {only([recording_id])} AND {MERIT} = {merit})"
    query = f"SELECT channel, 1000 * start_s, 1000 * end_s, {merit} FROM ({spans_sql(words)})"
    spans = Hits._make(np.array(connection.execute(query).fetchall(), float).reshape(-1, 4).T)
    by_channel = {int(n): spans.take(spans.tracks == n) for n in np.unique(spans.tracks)}
    return defaultdict(lambda: Hits.joined([]), by_channel)


def readable_words(
    connection: Connection, recording_ids: Iterable[str], start_s: float = 0, end_s: float = 1e9
) -> dict[str, list[SourcedWord]]:
    """Return each recording's words in order: at each place, those of the best transcript there."""
    query = f"""
        WITH near AS (
            SELECT recording_id, channel, start_s, end_s, word, confidence, speaker, source,
                rowid AS place
            FROM words WHERE {only(recording_ids)} AND end_s > {start_s - LONGEST_GAP_S!r}
                AND start_s < {end_s + LONGEST_GAP_S!r}
        ), spans AS (SELECT *, {MERIT} AS merit FROM ({spans_sql("near")}))
        SELECT w.* EXCLUDE (place, merit) FROM (SELECT *, {MERIT} AS merit FROM near) w
        ANTI JOIN spans s ON s.recording_id = w.recording_id AND s.channel = w.channel
            AND s.merit > w.merit AND (w.start_s + w.end_s) / 2 BETWEEN s.start_s AND s.end_s
        WHERE (w.start_s + w.end_s) / 2 BETWEEN {start_s!r} AND {end_s!r}
        ORDER BY w.recording_id, w.start_s, w.end_s, place
    """
    found: dict[str, list[SourcedWord]] = {}
    for name, *word, source in connection.execute(query).fetchall():
        found.setdefault(name, []).append(SourcedWord(Word._make(word), source))
    for name, words in found.items():
        made = read_corrections(connection, name) if any(s == WHISPER for _, s in words) else []
        for n, (said, source) in enumerate(words if made else ()):
            if any(correction.holds(said) and correction.source == source for correction in made):
                words[n] = SourcedWord(said, CORRECTION)
    return found
