"""What all requests share."""

import re
import secrets
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from stddb.audio.seeking import SeekableAudio
from stddb.audio.speech import read_example
from stddb.engine.lease import ArchiveLease, Lease
from stddb.errors import StddbError
from stddb.listening.listener import Listener
from stddb.listening.windows import WhisperChoice
from stddb.pretrained.whisper_models import DEFAULT, LIGHT, download_mb, full_name
from stddb.server.jobs import BackgroundJob

_MOST_EXAMPLES = 200
_OPEN_FILES = 32
# Of true sound files alone: FFmpeg would follow a playlist to other files.
_SOUND = re.compile(
    rb"RIFF|RF64|FORM|fLaC|OggS|ID3|\xff[\xe0-\xff]|....ftyp|\x1aE\xdf\xa3|caff|#!AMR|NIST|0&\xb2u",
    re.DOTALL,
)


class State:
    def __init__(
        self,
        lease: Lease | ArchiveLease,
        *,
        is_local: bool,
        audio_root: Path | None,
        whisper_model: str | None = None,
    ) -> None:
        self.lease, self.audio_root, self.job = lease, audio_root, BackgroundJob("stddb-file")
        self.fetching, self.transcribing = BackgroundJob(), BackgroundJob()
        self.is_local, self.sees_disk = is_local, is_local and not lease.read_only
        self.whisper_models = [full_name(whisper_model)] if whisper_model else [DEFAULT, LIGHT]
        self._uploads = tempfile.TemporaryDirectory(prefix="stddb-", ignore_cleanup_errors=True)
        self._examples: dict[str, Path] = {}
        self._opened = lru_cache(_OPEN_FILES)(lambda path, modified: SeekableAudio(path))

    def close(self) -> None:
        for job in (self.job, self.fetching, self.transcribing):
            job.stop()
        self.lease.close()
        self._uploads.cleanup()

    def audio(self, path: Path) -> SeekableAudio:
        return self._opened(path, path.stat().st_mtime_ns)

    def whisper_model(self, asked: str | None) -> str:
        """Return the model that a request may use. A visitor from elsewhere fetches none."""
        if asked not in (None, *self.whisper_models):
            raise StddbError(f"this server's Whisper models are {', '.join(self.whisper_models)}")
        if not self.is_local and download_mb(model := asked or self.whisper_models[0]):
            raise StddbError(f"{model} is not on the server; 'stddb models --fetch' gets it there")
        return asked or self.whisper_models[0]

    def listener(self, asked: str | None) -> Listener:
        return Listener(WhisperChoice(self.whisper_model(asked)), self.audio_root)

    def keep_example(self, data: bytes) -> str:
        if not _SOUND.match(data):
            raise StddbError("the example is not a sound file")
        name = secrets.token_hex(6)
        (path := Path(self._uploads.name, name)).write_bytes(data)
        try:
            read_example(path)
        except StddbError as error:
            path.unlink()
            raise StddbError(str(error).replace(str(path), "the upload")) from error
        self._examples[name] = path
        if len(self._examples) > _MOST_EXAMPLES:
            self._examples.pop(next(iter(self._examples))).unlink(missing_ok=True)
        return name

    def example(self, name: str) -> Path:
        if name not in self._examples:
            raise StddbError("that spoken example is no longer kept; record or send it again")
        return self._examples[name]


async def _state(request: Request) -> State:
    return request.app.state.stddb


def _writing(state: Annotated[State, Depends(_state)]) -> State:
    if state.lease.read_only:
        raise HTTPException(403, "this server is read-only")
    return state


def _on_disk(state: Annotated[State, Depends(_state)]) -> State:
    if not state.sees_disk:
        raise HTTPException(403, "this server is read-only or shared, so its disk is closed")
    return state


Reading = Annotated[State, Depends(_state)]
Writing = Annotated[State, Depends(_writing)]
OnDisk = Annotated[State, Depends(_on_disk)]
