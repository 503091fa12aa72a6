"""Recognise a file as another version of a recording, and carry people's work over to it."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.acoustic.same_sound import FRAME_S, WIDTH, Sound, align, occurs
from stddb.audio.clock import Interval, clock
from stddb.audio.closed_spans import remainder
from stddb.audio.time_map import TimeMap
from stddb.features.quantise import restore_values
from stddb.ingest import word_index
from stddb.ingest.extraction import Extracted
from stddb.ingest.redacting import without_closed
from stddb.layers.front_end import MFCC
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.progress import counted, log
from stddb.store import channels, edits, shards, timed_tables, turns, unplaced
from stddb.store.connection import Connection
from stddb.store.recordings import Recording, read_recordings
from stddb.store.redactions import Redaction, select_redactions, write_redactions
from stddb.store.timed_tables import Moving

HELD = "held: it may be a redacted passage"  # as a reason
_NEAR_S = 0.15  # for sound that was found to count as beside a redaction
_LEAST_UNKNOWN_S = 0.4  # of speech, to be worth holding
_SAME_SHARE = 0.5  # of the speech, for two files to be versions of one recording
_SPREAD_WINDOWS = 12
_EDGE_WINDOWS = 4  # on each side of a redaction


class Predecessor(NamedTuple):
    """A recording whose sound a new file may have."""

    recording: Recording
    sound: Sound
    closed: list[Redaction]
    lost: list[Redaction]  # that its file lacks, and that an earlier version had

    def windows(self) -> Floats:
        """Return a few to know it by: beside its redactions, and spread over it."""
        firsts = self.sound.probes()
        edges = np.searchsorted(firsts, [redaction.start_s / FRAME_S for redaction in self.closed])
        beside = np.add.outer(edges, np.arange(-_EDGE_WINDOWS, _EDGE_WINDOWS)).ravel()
        spread = np.linspace(0, len(firsts) - 1, _SPREAD_WINDOWS)
        chosen = np.unique(np.append(beside, spread).astype(int).clip(0, len(firsts) - 1))
        return self.sound.windows(firsts[chosen] if len(firsts) else firsts)


class Succession(NamedTuple):
    extracted: Extracted  # under its recording's id, and without what is closed
    moving: Moving | None = None  # if that recording had another file
    closed: Sequence[Redaction] | None = None  # if they are not those that it has
    lost: Sequence[Redaction] = ()


def sound_of(stretches: Iterable[tuple[int, Ints]], frame_ms: int, duration_s: float) -> Sound:
    """Return the sound of some stretches of MFCCs, each with its start in milliseconds."""
    rows = [np.zeros(0, int)]
    frames: list[Ints] = [np.zeros((0, WIDTH), np.uint8)]
    step_ms = round(1000 * FRAME_S)
    for start_ms, codes in stretches:
        own = np.arange(-(-start_ms // step_ms), (start_ms + len(codes) * frame_ms) // step_ms)
        rows.append(own)
        frames.append(codes[(own * step_ms - start_ms) // frame_ms, :WIDTH])
    return Sound.of(np.concatenate(rows), restore_values(np.concatenate(frames)), duration_s)


def stored_sounds(
    connection: Connection, settings: Settings, known: dict[str, Recording]
) -> Iterator[tuple[str, Sound]]:
    """Yield the sound of each of those recordings that has any."""
    if settings.front_end:
        for name, stretches in shards.frames_of(connection, MFCC, known):
            duration_s = known[name].duration_s or 0
            yield name, sound_of(stretches, settings.front_end.frame_ms, duration_s)


def read_predecessors(
    connection: Connection, settings: Settings, among: Collection[str] | None
) -> list[Predecessor]:
    """Return those recordings; or, for None, all that have redactions. Some may be removed."""
    closed = select_redactions(connection, among)
    lost = [own for own in unplaced.read_redactions(connection) if among is None or own[0] in among]
    names = sorted({redaction[0] for redaction in closed + lost} if among is None else among)
    known = read_recordings(connection, names)
    sounds = dict(stored_sounds(connection, settings, known))
    found = []
    for name in names:
        recording = known.get(name, Recording(name))
        sound = sounds.get(name) or sound_of([], 1, recording.duration_s or 0)
        redactions = ([own for own in rows if own[0] == name] for rows in (closed, lost))
        found.append(Predecessor(recording, sound, *redactions))
    return found


class Predecessors:
    """Those of one database, for one run of ``add``."""

    def __init__(
        self, connection: Connection, settings: Settings, elsewhere: Sequence[Predecessor]
    ) -> None:
        self._connection = connection
        self._settings = settings
        self._elsewhere = elsewhere
        self._known = read_recordings(connection)
        self._succeeded: set[str] = set()

    def succession_of(self, extracted: Extracted) -> Succession:
        name = extracted.recording.recording_id
        if extracted.job.recording.file or not self._settings.front_end:  # the same file again
            spans = [row.span for row in select_redactions(self._connection, [name])]
            return Succession(without_closed(self._settings, extracted, spans))
        if not (self._redacted or self._gone or name in self._known):
            return Succession(extracted)
        stretches = ((p.start_ms, p.rows[MFCC]) for p in extracted.pieces if p.layer == Layer.SOUND)
        duration_s = extracted.recording.duration_s or 0
        sound = sound_of(stretches, self._settings.front_end.frame_ms, duration_s)
        own, time_map = self._own_predecessor(extracted, sound)
        extracted = _renamed(extracted, own.recording.recording_id)
        closed, lost = _carried(own, time_map, sound, extracted.recording, is_version=True)
        for other, windows in self._redacted:
            if other.recording != own.recording:
                closed += _borrowed(other, windows, sound, extracted.recording)
        closed = _without_overlaps(closed)
        _tell_of_holds(extracted, closed)
        moving = own.recording.file and Moving(time_map, own.recording.file.sha256)
        extracted = without_closed(self._settings, extracted, [row.span for row in closed])
        return Succession(extracted, moving, closed, lost)

    def _own_predecessor(self, extracted: Extracted, sound: Sound) -> tuple[Predecessor, TimeMap]:
        """Return the recording that has its id, or one whose file had its sound and is gone."""
        recording = extracted.recording
        (own,) = read_predecessors(self._connection, self._settings, [recording.recording_id])
        if own.recording.file:
            return own, align(own.sound, sound)
        if recording.recording_id in self._known:  # a transcript that was waiting for its audio
            return own, TimeMap.unchanged(max(sound.duration_s, *(r.end_s for r in own.closed), 0))
        alike = [
            gone.recording_id
            for gone in self._gone
            if Path(gone.path or "").stem == extracted.job.path.stem
            or abs((gone.duration_s or 0) - sound.duration_s) < _NEAR_S
        ]
        alike += [other.recording[0] for other, _ in self._redacted if other[0] in self._gone]
        for other in read_predecessors(
            self._connection, self._settings, {*alike} - self._succeeded
        ):
            if occurs(other.windows(), sound).any():
                time_map = align(other.sound, sound)
                shares = _shared(other.sound, time_map), _shared(sound, time_map.inverse())
                if min(shares) >= _SAME_SHARE:
                    name = other.recording.recording_id
                    log.info("%s has the sound of %r, and takes its place", extracted.job[0], name)
                    self._succeeded.add(name)
                    return other, time_map
        return own, TimeMap.nowhere(0, sound.duration_s)

    @cached_property
    def _redacted(self) -> list[tuple[Predecessor, Floats]]:
        here = read_predecessors(self._connection, self._settings, None)
        return [(other, other.windows()) for other in (*here, *self._elsewhere)]

    @cached_property
    def _gone(self) -> list[Recording]:
        return [r for r in self._known.values() if r.file and not Path(r.path or "").exists()]


@contextmanager
def carrying_work(
    connection: Connection, settings: Settings, successions: Sequence[Succession]
) -> Iterator[None]:
    """Move the work on some recordings, while the block stores their new sound."""
    moved = {own.extracted.recording.recording_id: own.moving for own in successions if own.moving}
    for extracted, moving, closed, lost in successions:
        name = extracted.recording.recording_id
        if moving:
            before = unplaced.counts(connection)[name]
            timed_tables.move(connection, name, moving)
            _tell_of_unplaced(name, unplaced.counts(connection)[name] - before)
        if closed is not None:
            write_redactions(connection, name, closed)
            unplaced.write_redactions(connection, name, lost)
    yield
    for name in moved:
        unplaced.restore(connection, name)
    heard_again = [
        extracted.recording.recording_id
        for extracted, moving, *_ in successions
        if extracted.job.needs_sound
        and (moving or (extracted.job.recording.file and extracted.recording.channels != 1))
    ]
    changed = {*moved, *(n for n in heard_again if channels.follow_the_speech(connection, n))}
    if changed:
        word_index.index_words(connection, settings, changed)
        turns.resolve_turns(connection, changed)


def _carried(
    old: Predecessor, time_map: TimeMap, sound: Sound, recording: Recording, *, is_version: bool
) -> tuple[list[Redaction], list[Redaction]]:
    """Return what is closed in the new sound, and the redactions that were not found whole in it.

    Where a redaction's edge was not found, all the new sound that may be that passage is closed.
    Unless every one was found exactly, all the speech that the old version lacks is held too.
    """
    sha256 = recording.file.sha256 if recording.file else None
    exact = [row for row in (*old.closed, *old.lost) if row.sha256 == sha256]
    made = {row.created_at for row in exact}
    closed = list(exact)
    lost = [row for row in old.lost if row.sha256 != sha256]
    is_doubtful = bool(lost)
    for row in old.closed:
        if row.created_at in made or (row.reason == HELD and (lost or exact)):
            continue
        start_s, end_s = time_map.around(*row.span)
        shared_s = float(time_map.shared_s(np.array(row.start_s), np.array(row.end_s)))
        beside_s = time_map.shared_s(np.array(row.start_s - _NEAR_S), np.array(row.end_s + _NEAR_S))
        if shared_s < row.end_s - row.start_s - FRAME_S:
            is_doubtful = True
            if not beside_s or end_s - start_s < row.end_s - row.start_s - _NEAR_S:
                lost.append(row._replace(sha256=old.recording.file and old.recording.file.sha256))
        if beside_s and start_s < end_s:
            closed.append(row._replace(start_s=start_s, end_s=end_s))
    if is_doubtful and is_version:
        taken = [row.span for row in closed]
        unknown = (part for gap in time_map.inverse().gaps() for part in remainder(gap, taken))
        held = [part for part in unknown if sound.speech_s(*part) >= _LEAST_UNKNOWN_S]
        closed += [Redaction("", *part, HELD, edits.now(), sha256) for part in held]
    name = recording.recording_id
    return [row._replace(recording_id=name, sha256=sha256) for row in closed], lost


def _borrowed(
    other: Predecessor, windows: Floats, sound: Sound, recording: Recording
) -> list[Redaction]:
    """Return what must be closed because another recording has redactions in the same sound."""
    time_map = TimeMap.nowhere(other.sound.duration_s, sound.duration_s)
    if occurs(windows, sound).any():
        time_map = align(other.sound, sound)
    is_version = _shared(sound, time_map.inverse()) >= _SAME_SHARE
    closed, _ = _carried(other, time_map, sound, recording, is_version=is_version)
    if closed:
        name = other.recording.recording_id
        log.info(
            "%s has sound that is redacted in %r, so it is closed there too", recording[1], name
        )
    return closed


def _shared(sound: Sound, time_map: TimeMap) -> float:
    """Return the share of an old version's speech that the map finds."""
    lost_s = sum(sound.speech_s(*gap) for gap in time_map.gaps())
    return 1 - lost_s / sound.speech_s() if sound.speech_s() and time_map.is_shared.any() else 0.0


def _without_overlaps(closed: Iterable[Redaction]) -> list[Redaction]:
    kept: list[Redaction] = []
    for row in sorted(closed, key=lambda row: row.reason == HELD):
        parts = remainder(row.span, [other.span for other in kept])
        kept += [row._replace(start_s=a, end_s=b) for a, b in parts if b - a > FRAME_S or not kept]
    return kept


def _renamed(extracted: Extracted, name: str) -> Extracted:
    return extracted._replace(
        recording=extracted.recording._replace(recording_id=name),
        pieces=[replace(piece, recording_id=name) for piece in extracted.pieces],
        phone_lattices=[track._replace(recording_id=name) for track in extracted.phone_lattices],
    )


def _tell_of_holds(extracted: Extracted, closed: Sequence[Redaction]) -> None:
    held: list[Interval] = [row.span for row in closed if row.reason == HELD]
    if held:
        log.warning(
            "%s: a redaction could not be placed in its new sound, so %s of it stays closed; "
            "listen to the file, and 'stddb redact --lift' what may be open",
            extracted.job.path,
            ", ".join(f"{clock(start_s)} to {clock(end_s)}" for start_s, end_s in held),
        )


def _tell_of_unplaced(name: str, count: int) -> None:
    if count:
        log.warning(
            "%r has lost the sound of %s that people made; they are kept in the view unplaced",
            name,
            counted(count, "word or edit").replace("word or edits", "words and edits"),
        )
