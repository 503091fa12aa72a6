"""Store what sources wrote, and index it with people's corrections laid over it."""

from collections.abc import Collection, Sequence

import numpy as np

from stddb.audio.clock import Interval
from stddb.audio.closed_spans import is_closed
from stddb.ingest.shard_writer import write_pieces
from stddb.layers.phone_text import WordSpeller
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer, Piece
from stddb.layers.voices import WORD_RULES, as_said, voices
from stddb.store import settings as stored
from stddb.store import shards, transcripts
from stddb.store.connection import Connection
from stddb.store.corrected import corrected_transcripts
from stddb.store.own_columns import keeping_own_values
from stddb.store.redactions import read_redactions
from stddb.store.transcripts import Transcript


def write_transcripts(
    connection: Connection, settings: Settings, written: Sequence[Transcript]
) -> None:
    """Store and index them, less their redacted words. Each replaces what its source had said."""
    names = {transcript.recording_id for transcript in written}
    closed = read_redactions(connection, names)
    with keeping_own_values(connection, names):
        transcripts.write_words(connection, [_outside(t, closed.get(t[0], ())) for t in written])
    index_words(connection, settings, names)


def index_words(connection: Connection, settings: Settings, among: Collection[str]) -> None:
    """Index some recordings' words afresh."""
    with keeping_own_values(connection, among):
        transcripts.forget_word_index(connection, among)
        indexed = shards.shard_sizes(connection, Layer.WORD_LATTICES)
        is_alike = stored.get(connection, "word_rules") == WORD_RULES
        is_alone = not any(size.live for size in indexed)
        stored.put(connection, "word_rules", WORD_RULES if is_alike or is_alone else None)
        pieces = word_pieces(settings, corrected_transcripts(connection, among))
        write_pieces(connection, settings, pieces)


def respell_words(connection: Connection, settings: Settings) -> None:
    """Index all words afresh, since queries and transcripts must be spelt alike."""
    shards.drop_layer(connection, Layer.WORDS)
    shards.drop_layer(connection, Layer.WORD_LATTICES)
    closed = read_redactions(connection, None)
    cut = []
    for transcript in transcripts.read_transcripts(connection, closed):
        left = _outside(transcript, closed[transcript.recording_id])
        if left.words != transcript.words:  # SQL has put words in a redacted span
            cut.append(left)
    with keeping_own_values(connection, closed):
        transcripts.write_words(connection, cut)
    index_words(connection, settings, transcripts.recordings_with_words(connection))


def word_pieces(settings: Settings, written: Sequence[Transcript]) -> list[Piece]:
    speller = WordSpeller(settings.speller)
    spelt = [
        Piece(Layer.WORDS, *transcript[:3], 0, speller.lay_out(as_said(voice)[0]))
        for transcript in written
        for voice in voices(transcript.words)
    ]
    return spelt + [piece for transcript in written for piece in transcript.lattice_pieces()]


def _outside(transcript: Transcript, closed: Sequence[Interval]) -> Transcript:
    if not closed:
        return transcript
    words = [word for word in transcript.words if not is_closed(word.start_s, word.end_s, closed)]
    lattice = transcript.lattice
    if lattice:
        times_s = lattice.times_ms[np.array([lattice.sources, lattice.targets]).T] / 1000
        is_silenced = [is_closed(start_s, end_s, closed) for start_s, end_s in times_s.tolist()]
        lattice = lattice._replace(labels=np.where(is_silenced, "", lattice.labels))
    return transcript._replace(words=words, lattice=lattice)
