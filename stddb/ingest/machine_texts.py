"""Put recognisers' texts into the transcript, and say which passages they may still write."""

from collections.abc import Mapping
from typing import NamedTuple

from stddb.ingest import compaction, word_index
from stddb.ingest.machine_track import SPOT_CHECKED, MachineTrack
from stddb.layers.corpus import Corpus
from stddb.models.catalogue import RECOGNIZERS
from stddb.runtime.grouping import grouped
from stddb.store import machine_words, sources
from stddb.store.connection import Connection
from stddb.store.passage_cache import PassageText
from stddb.store.recordings import read_recordings
from stddb.store.redactions import read_redactions
from stddb.store.settings import changing_index
from stddb.store.sources import WEAK_RANK, Source
from stddb.store.transcripts import Transcript, read_transcripts
from stddb.store.turns import resolve_turns
from stddb.transcripts.listener import Texts
from stddb.transcripts.passages import Passage

Tracks = Mapping[str, MachineTrack]  # of one channel, by source


class Claim(NamedTuple):
    """Which passages a run may write, beyond those that nobody has heard."""

    key: str  # that is recorded with the words
    own: str | None = None  # the source that was asked for by name, which replaces the others
    redoes: bool = False  # whether its own words are replaced too, if they have another key

    def wants(self, passage: Passage, tracks: Tracks) -> bool:
        if self.key == SPOT_CHECKED and any(track.has_heard(passage) for track in tracks.values()):
            return False
        return all(
            track.wants(passage, self.key if self.redoes or self.own not in (None, name) else None)
            for name, track in tracks.items()
        )


def read_tracks(
    connection: Connection, corpus: Corpus, recording_id: str, source: str
) -> dict[int, Tracks]:
    """Return each channel's. Strong recognisers share one transcript; a weak one has its own."""
    stored = {t[:3]: t for t in read_transcripts(connection, [recording_id])}
    heard = machine_words.read_transcribed(connection, recording_id, stored.values())
    spans = grouped((span[:3], span) for span in heard)
    strong = [name for name, entry in RECOGNIZERS.items() if entry.rank > WEAK_RANK]

    def track(owner: tuple[str, int, str]) -> MachineTrack:
        return MachineTrack(stored.get(owner, Transcript(*owner, [])), spans.get(owner, []))

    names = strong if source in strong else [source]
    return {
        channel: {name: track((recording_id, channel, name)) for name in names}
        for channel in corpus.tracks_of(recording_id)
    }


def save_texts(
    connection: Connection, corpus: Corpus, source: Source, texts: Texts, claim: Claim
) -> list[str]:
    """Write those that the claim allows, and return the recordings that still have their audio."""
    by_name = grouped((passage.file.recording_id, passage) for passage in texts)
    known = read_recordings(connection, by_name)
    present = [n for n, r in known.items() if r.file and r.file.sha256 == by_name[n][0].checksum]
    with changing_index(connection):
        sources.declare(connection, source)
        written = []
        for name in present:
            own = {passage: texts[passage] for passage in by_name[name]}
            written += _write_spans(connection, corpus, name, source.name, own, claim)
        word_index.write_transcripts(connection, corpus.settings, written)
        resolve_turns(connection, present)
    compaction.merge_full(connection, corpus.settings)
    return present


def _write_spans(
    connection: Connection, corpus: Corpus, name: str, source: str, texts: Texts, claim: Claim
) -> list[Transcript]:
    """Record one recording's passages as heard, and return the transcripts that change."""
    closed_s = read_redactions(connection, [name]).get(name, [])
    closed = [(1000 * start_s, 1000 * end_s) for start_s, end_s in closed_s]
    changed = []
    for channel, tracks in read_tracks(connection, corpus, name, source).items():
        own = {
            passage: text
            for passage, text in texts.items()
            if passage.channel == channel and claim.wants(passage, tracks)
            if text.words or not any(track.has_words_in(passage) for track in tracks.values())
        }
        changed.append(tracks[source].written(own, claim.key, closed))
        for other in (track for owner, track in tracks.items() if owner != source):
            emptied = {p: PassageText([], None, False) for p in own if other.has_heard(p)}
            changed += [other.written(emptied, claim.key, closed)] if emptied else []
    owners = {track.transcript[:3] for track in changed}
    spans = [s for s in machine_words.stored_spans(connection, name) if s[:3] not in owners]
    for track in changed:
        spans += machine_words.checksummed(track.spans, [track.transcript])
    machine_words.write_transcribed(connection, name, spans)
    return [track.transcript for track in changed]
