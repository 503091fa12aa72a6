"""Turn files into frames, phones and voices, on every core and in bounded memory.

One thread per core reads a file and hands its segments to a shared pool, so that one long file
and many short ones both keep the cores busy.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple, Self

import numpy as np

from stddb.audio.clock import to_milliseconds, to_seconds
from stddb.audio.decode import open_audio
from stddb.audio.speech import Cut, Survey, survey
from stddb.audio.vad import Segment
from stddb.errors import StddbError
from stddb.ingest.file_plan import Job, file_state
from stddb.layers.frame_codes import coarsened
from stddb.layers.front_end import Frames, FrontEnd, posteriors
from stddb.layers.lattices import TrackLattice, phone_lattices
from stddb.layers.phone_text import phone_pieces
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import AUDIO, Layer, Piece
from stddb.runtime.parallel import core_count, single_threaded_blas
from stddb.speakers.diarization import Diarization, diarize
from stddb.speakers.voice_units import VoiceUnits, voice_units
from stddb.store.recordings import Recording

_BYTES_AHEAD = 32 << 20  # of small files that may be read while an earlier one is being stored
_SURVEY_SHARE = 0.15  # of a file's work, for the progress bar


class Extracted(NamedTuple):
    job: Job
    recording: Recording
    segments: list[Segment]
    pieces: list[Piece]
    phone_lattices: list[TrackLattice]
    diarization: Diarization | None = None


Advance = Callable[[float], None]  # is told of progress, in bytes of the files
Results = Generator[Extracted | StddbError, None, None]  # in the order of the jobs
Extractor = Callable[[Settings, list[Job], Advance], Results]


def extract_locally(settings: Settings, jobs: list[Job], advance: Advance) -> Results:
    with _Extraction(settings, jobs, advance) as extraction:
        yield from extraction.results()


class _Extraction:
    def __init__(self, settings: Settings, jobs: list[Job], advance: Advance) -> None:
        if settings.front_end is None:
            raise ValueError("nothing can be heard without a front end")
        self._front_end = settings.front_end
        self._density = settings.lattice_density
        self._jobs = jobs
        self._advance = advance
        self._threads = core_count()
        self._stopping = threading.Event()
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        self._exits.enter_context(single_threaded_blas())
        self._readers = ThreadPoolExecutor(self._threads, "stddb-file")
        self._workers = ThreadPoolExecutor(self._threads, "stddb-segment")
        for pool in (self._workers, self._readers):
            self._exits.callback(pool.shutdown, cancel_futures=True)
        self._exits.callback(self._stopping.set)
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    def results(self) -> Iterator[Extracted | StddbError]:
        pending: deque[tuple[int, Future[Extracted | StddbError]]] = deque()
        bytes_ahead = 0
        for job in self._jobs:
            pending.append((job.size, self._readers.submit(self._try, job)))
            bytes_ahead += job.size
            while pending and (
                pending[0][1].done()
                or (len(pending) > self._threads and bytes_ahead > _BYTES_AHEAD)
            ):
                size, future = pending.popleft()
                bytes_ahead -= size
                yield future.result()
        while pending:
            yield pending.popleft()[1].result()

    def _try(self, job: Job) -> Extracted | StddbError:
        left = float(job.size)

        def advance(share: float) -> None:
            nonlocal left
            if self._stopping.is_set():
                raise CancelledError
            amount = min(left, share * job.size)
            left -= amount
            self._advance(amount)

        try:
            return self._extract(job, advance)
        except StddbError as error:
            return error
        finally:
            self._advance(left)

    def _extract(self, job: Job, advance: Callable[[float], None]) -> Extracted:
        turns = Diarization([], {}, 0) if job.needs_turns else None
        if job.speakers == 0 and not job.needs_sound:
            return Extracted(job, job.recording, [], [], [], turns)
        audio = open_audio(job.path)
        state = job.recording.file or file_state(job.path)
        per_second = _SURVEY_SHARE / max(audio.expected_s, 1e-3) if audio.expected_s else 0.0
        speech = survey(audio, self._front_end.ticks_per_frame, lambda s: advance(s * per_second))
        frames, units = self._frames(job, speech, advance)
        recording = job.recording._replace(
            duration_s=speech.duration_s,
            channels=audio.channels,
            sample_rate=audio.sample_rate,
            file=state._replace(has_sound=True),
        )
        layers = self._layers(recording.recording_id, frames)
        head = self._front_end.speaker_head if job.needs_turns and job.speakers != 0 else None
        if head:
            turns = diarize(units, job.speakers, speech.shared_powers)
            turns = turns._replace(head=head.fingerprint)
        return Extracted(job, recording, speech.segments, *layers, turns)

    def _frames(
        self,
        job: Job,
        speech: Survey,
        advance: Callable[[float], None],
    ) -> tuple[dict[Segment, list[Frames]], list[VoiceUnits]]:
        """Return each stretch's frames, segment by segment, and the voices of its words."""
        units: list[VoiceUnits] = []
        frames: dict[Segment, list[Frames]] = {}
        pending: deque[tuple[Cut, Future[tuple[Frames, VoiceUnits | None]]]] = deque()
        speech_s = to_seconds(sum(end - start for start, end, _ in speech.segments))

        def collect() -> None:
            cut, sound = pending.popleft()
            stored, voices = sound.result()
            units.extend([voices] if voices else [])
            if job.needs_sound:
                frames.setdefault(cut.stretch, []).append(stored)
            advance(
                (1 - _SURVEY_SHARE) * to_seconds(cut.segment.end - cut.segment.start) / speech_s
            )

        step = self._front_end.ticks_per_frame
        needs_voices = job.needs_turns and job.speakers != 0
        for cut in speech.cut(self._front_end.context_frames * step):
            pending.append((cut, self._workers.submit(self._heard, cut, needs_voices=needs_voices)))
            if len(pending) > 2 * self._threads:
                collect()
        while pending:
            collect()
        return frames, units

    def _heard(self, cut: Cut, *, needs_voices: bool) -> tuple[Frames, VoiceUnits | None]:
        """Return the frames as they are stored, so that ``reindex`` decodes the same phones."""
        step = self._front_end.ticks_per_frame
        context = cut.before // step, cut.after // step
        frames, voice = self._front_end.frames_and_voice(cut.samples, *context)
        if voice is None or not needs_voices:
            return coarsened(frames), None
        return coarsened(frames), voice_units(posteriors(frames), voice, cut.segment, step)

    def _layers(
        self, recording_id: str, frames: dict[Segment, list[Frames]]
    ) -> tuple[list[Piece], list[TrackLattice]]:
        """Join each stretch's frames before decoding its phones, so that its cuts leave no seam."""
        sound = []
        for stretch in sorted(frames, key=lambda stretch: (stretch.channel, stretch.start)):
            parts = frames.pop(stretch)
            rows = {kind: np.concatenate([part[kind] for part in parts]) for kind in parts[0]}
            start_ms = to_milliseconds(stretch.start)
            sound.append(Piece(Layer.SOUND, recording_id, stretch.channel, AUDIO, start_ms, rows))
        return with_phones(self._front_end, self._density, sound)


def with_phones(
    front_end: FrontEnd, density: float, sound: list[Piece]
) -> tuple[list[Piece], list[TrackLattice]]:
    """Return the pieces of sound followed by their phones, and their phone lattices."""
    if not front_end.has_phones:
        return sound, []
    return sound + phone_pieces(front_end, sound), list(phone_lattices(front_end, sound, density))
