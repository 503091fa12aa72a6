"""What all requests share."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from stddb.asr.protocol import RecognizerChoice
from stddb.audio.seeking import SeekableAudio
from stddb.engine.base import Engine
from stddb.engine.collection import add_notices, dismiss_stale
from stddb.engine.lease import ArchiveLease, Lease, private_folder
from stddb.errors import NoCollectionError, StddbError, explain
from stddb.models.catalogue import WHISPERS, missing_mb
from stddb.models.checkpoints import PARAKEET
from stddb.server.examples import Examples
from stddb.server.jobs import BackgroundJob
from stddb.server.wording import for_the_page
from stddb.transcripts.listener import Listener

_OPEN_FILES = 32


class State:
    def __init__(
        self,
        lease: Lease | ArchiveLease,
        *,
        is_local: bool,
        audio_root: Path | None,
        whisper_model: str | None = None,
    ) -> None:
        self.lease = lease
        self.audio_root = audio_root
        self.job = BackgroundJob(hears_helpers=True)
        self.fetching = BackgroundJob()
        self.transcribing = BackgroundJob()
        self.discovering = BackgroundJob(gives_way=lambda: lease.is_wanted)
        self.embedding = BackgroundJob(gives_way=lambda: lease.is_wanted)
        self.latest_addition: dict[str, object] | None = None
        self.is_local = is_local
        self.sees_disk = is_local and not lease.read_only
        self.whisper_models = [checkpoint.repository for checkpoint in (PARAKEET, *WHISPERS[:2])]
        self.named_model = whisper_model
        if whisper_model:
            self.whisper_models = [RecognizerChoice.of_model(whisper_model).model]
        self.open_recording: str | None = None  # the latest that was read, to be transcribed first
        self._held = ExitStack()
        self.examples = Examples(self._examples_folder())
        self._opened = lru_cache(_OPEN_FILES)(lambda path, modified: SeekableAudio(path))

    def close(self) -> None:
        for job in (self.job, self.fetching, self.transcribing, self.discovering, self.embedding):
            job.close()
        self.lease.close()
        self._held.close()

    def _examples_folder(self) -> Path:
        folder = private_folder(self.lease.path) / "examples"
        with suppress(OSError):
            folder.parent.mkdir(parents=True, exist_ok=True)
            if os.access(folder.parent, os.W_OK):
                return folder
        return Path(self._held.enter_context(tempfile.TemporaryDirectory(prefix="stddb-")))

    @contextmanager
    def noting(self, job: BackgroundJob, work: str) -> Iterator[Engine]:
        """Give the job the database to write to, and keep its problems there afterwards.

        They take the place of those that the same ``work`` had before.
        """
        with self.lease.engine(writable=True) as engine:
            dismiss_stale(engine, work)
            failure = []
            try:
                yield engine
            except (StddbError, OSError) as error:
                failure = [for_the_page(explain(error) or "")]
                raise
            finally:
                add_notices(engine, work, [(line, None) for line in job.problems + failure])

    def addition(self) -> dict[str, object] | None:
        """Return what is being added at this moment."""
        return self.latest_addition if self.job.is_running else None

    def audio(self, path: Path) -> SeekableAudio:
        return self._opened(path, path.stat().st_mtime_ns)

    def whisper_model(self, asked: str | None) -> str:
        """Return the model that a request may use. A visitor from elsewhere fetches none."""
        if asked not in (None, *self.whisper_models):
            raise StddbError(f"this server's recognisers are {', '.join(self.whisper_models)}")
        if not self.is_local and missing_mb(model := asked or self.whisper_models[0]):
            raise StddbError(f"{model} is not on the server; 'stddb models --fetch' gets it there")
        return asked or self.whisper_models[0]

    def check_topic_model(self, download_mb: int) -> None:
        """Refuse to fetch it for a visitor from elsewhere."""
        if download_mb and not self.is_local:
            raise StddbError("this needs a model; 'stddb models --fetch topics' gets it there")

    def listener(self, asked: str | None, language: str | None = None) -> Listener:
        choice = RecognizerChoice.of_model(self.whisper_model(asked))
        return Listener(choice, self.audio_root, language=language)


async def _state(request: Request) -> State:
    if request.app.state.stddb is None:
        raise NoCollectionError("no collection is open; choose one in the page")
    return request.app.state.stddb


def _writing(state: Annotated[State, Depends(_state)]) -> State:
    if state.lease.read_only:
        raise HTTPException(403, "this server is read-only")
    return state


def _on_disk(state: Annotated[State, Depends(_state)]) -> State:
    if not state.sees_disk:
        raise HTTPException(403, "this server is read-only or shared, so its disk is closed")
    return state


def check_disk(request: Request) -> None:
    """Refuse to show the disk to a visitor. A server that has no collection yet is the user's."""
    if request.app.state.stddb is not None:
        _on_disk(request.app.state.stddb)


Reading = Annotated[State, Depends(_state)]
Writing = Annotated[State, Depends(_writing)]
OnDisk = Annotated[State, Depends(_on_disk)]
