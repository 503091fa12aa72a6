"""Random access to a sound file that is kept open, for a player."""

import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from stddb.audio.decode import blocks_from, open_audio, open_container
from stddb.audio.excerpts import read_excerpts
from stddb.runtime.arrays import Floats

_RUN_UP_S = 0.5  # a codec needs some frames before the first that is wanted


class SeekableAudio:
    """FFmpeg scans an MP3 for its first seek, and keeps that index for as long as it is open."""

    def __init__(self, path: Path) -> None:
        self.audio = open_audio(path)
        self._lock = threading.Lock()
        is_indexed = self.audio.needs_ffmpeg and not self.audio.outruns_header
        self._container = open_container(path) if is_indexed else None

    def read(self, start_s: float, end_s: float) -> Floats:
        """Return shape (samples, channels), at the file's own rate."""
        import av

        if self._container is not None and start_s > 2 * _RUN_UP_S:
            with (
                self._lock,
                suppress(av.FFmpegError, LookupError),
            ):  # then it is decoded from the start
                return self._after_seeking(start_s, end_s)
        return next(read_excerpts(self.audio, [(start_s, end_s)]))[1]

    def _after_seeking(self, start_s: float, end_s: float) -> Floats:
        assert self._container is not None
        first_s, blocks = blocks_from(self.audio, self._container, start_s - _RUN_UP_S, end_s)
        low, high = (round((s - first_s) * self.audio.sample_rate) for s in (start_s, end_s))
        if low < 0:
            raise LookupError("the seek went too far")
        return np.concatenate([np.zeros((0, self.audio.channels), np.float32), *blocks])[low:high]
