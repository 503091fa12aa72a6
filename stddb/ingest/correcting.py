"""Put a person's words in place of those of a span, and undo that."""

from collections import Counter

from stddb.errors import StddbError
from stddb.formats.annotations import Cue
from stddb.ingest import compaction, shard_writer
from stddb.ingest.closed_words import is_closed
from stddb.ingest.word_alignment import timed_words
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import CORRECTION, WHISPER
from stddb.phonetics.timed_words import Word
from stddb.store import corrections, transcripts
from stddb.store.connection import Connection
from stddb.store.corrections import Correction
from stddb.store.own_columns import keeping_own_values
from stddb.store.redactions import read_redactions
from stddb.store.settings import changing_index
from stddb.store.transcripts import Transcript
from stddb.store.turns import resolve_turns


def correct(connection: Connection, corpus: Corpus, recording_id: str, cue: Cue) -> None:
    """The words join the transcript that is read there, so that phrases run through them."""
    if cue.channel not in (corpus.tracks_of(recording_id) or [1]):
        raise StddbError(f"{recording_id!r} has no speech in channel {cue.channel}")
    closed = read_redactions(connection, [recording_id]).get(recording_id, [])
    if is_closed(cue.start_s, cue.end_s, closed):
        raise StddbError("part of that span is redacted; select only what is open")
    tracks = transcripts.read_plain_words(connection, recording_id, cue.channel)
    span = Correction(cue.channel, cue.start_s, cue.end_s, CORRECTION, {})
    replaced = {s: held for s, words in tracks.items() if (held := list(filter(span.holds, words)))}
    if not (replaced or cue.text.strip()):
        raise StddbError("type the words that are said there")
    source = max(replaced, key=lambda s: (s != WHISPER, len(replaced[s])), default=CORRECTION)
    labels = Counter(word.speaker for word in replaced.get(source, ()))
    cue = cue._replace(speaker=max(labels, key=labels.__getitem__, default=None))
    typed = timed_words(corpus, recording_id, corpus.durations_s[recording_id], cue).words
    if source == CORRECTION:  # they fill the span, so that no machine's word is put among them
        edges_s = [cue.start_s, *(word.start_s for word in typed[1:]), cue.end_s]
        typed = [w._replace(start_s=edges_s[n], end_s=edges_s[n + 1]) for n, w in enumerate(typed)]
    correction = span._replace(source=source, replaced=replaced)
    with changing_index(connection):
        corrections.add_correction(connection, recording_id, correction)
        _replace(connection, corpus, recording_id, correction, {source: list(typed)})
    compaction.compact(connection, corpus.settings)


def undo_correction(connection: Connection, corpus: Corpus, recording_id: str) -> None:
    """Take back the latest one of a recording."""
    if not (made := corrections.read_corrections(connection, recording_id)):
        raise StddbError(f"{recording_id!r} has no correction to undo")
    with changing_index(connection):
        corrections.drop_latest_correction(connection, recording_id)
        _replace(connection, corpus, recording_id, made[-1], made[-1].replaced)
    compaction.compact(connection, corpus.settings)


def _replace(
    connection: Connection,
    corpus: Corpus,
    recording_id: str,
    correction: Correction,
    new: dict[str, list[Word]],
) -> None:
    tracks = transcripts.read_plain_words(connection, recording_id, correction.channel)
    written = []
    for source in sorted({correction.source, *correction.replaced}):
        kept = [word for word in tracks.get(source, ()) if not correction.holds(word)]
        words = sorted([*kept, *new.get(source, ())], key=lambda word: word[:3])
        written.append(Transcript(recording_id, correction.channel, source, words))
    with keeping_own_values(connection, [recording_id]):
        shard_writer.write_transcripts(connection, corpus.settings, written)
    resolve_turns(connection, [recording_id])
