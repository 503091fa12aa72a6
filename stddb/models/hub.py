"""Fetch a file from Hugging Face, or say in one line why that cannot be done."""

import hashlib
import logging
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from stddb.errors import StddbError, first_line
from stddb.runtime.progress import Progress, StoppedError, log

PATIENCE_S = 20.0  # for the hub's first answer
_ATTEMPTS = 4
_PAUSE_S = 0.3
_LEAST_RESUMED_BYTES = 20_000_000
Result = TypeVar("Result")


class UnavailableError(StddbError):
    """The weights cannot be fetched now."""


def cached_file(repository: str, name: str, revision: str | None) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = try_to_load_from_cache(repository, name, revision=revision)
    return Path(found) if isinstance(found, str) else None


def download(repository: str, name: str, revision: str | None, *, again: bool = False) -> Path:
    """Fetch it into Hugging Face's cache. A large one is announced, and shows its progress."""
    from huggingface_hub import hf_hub_download, hf_hub_url
    from huggingface_hub.utils.tqdm import disable_progress_bars

    logging.getLogger("huggingface_hub").setLevel(logging.ERROR)  # we report what matters
    try:
        facts, token = _facts_and_token(repository, name, revision)
        if (facts.size or 0) > _LEAST_RESUMED_BYTES and re.fullmatch(
            "[0-9a-f]{64}", facts.etag or ""
        ):
            url = hf_hub_url(repository, name, revision=revision)
            _fetch_large(repository, name, url, facts, token, again=again)
            again = False
        fetch = partial(hf_hub_download, repository, name, revision=revision, token=token)
        with disable_progress_bars():
            return Path(_retried(lambda: fetch(force_download=again)))
    except StoppedError:
        raise
    except Exception as error:  # the hub's, the network's and the disk's share no narrower base
        raise UnavailableError(
            f"cannot fetch {repository} from Hugging Face ({first_line(error)})"
        ) from error


def cached_mb() -> dict[str, int]:
    """Return what Hugging Face's cache holds of each revision, by its hash."""
    revisions = (own for repository in _repositories() for own in repository.revisions)
    return {own.commit_hash: round(own.size_on_disk / 1e6) for own in revisions}


def delete(revision: str) -> None:
    from huggingface_hub import scan_cache_dir

    scan_cache_dir().delete_revisions(revision).execute()


def _repositories() -> frozenset[Any]:
    from huggingface_hub import CacheNotFound, scan_cache_dir

    try:
        return scan_cache_dir().repos
    except CacheNotFound:
        return frozenset()


def _fetch_large(
    repository: str, name: str, url: str, facts: Any, token: bool | None, *, again: bool
) -> None:
    """Put a file where the hub's client looks for it.

    That client would not resume on a later day, and with no symbolic links it would keep a copy.
    """
    from filelock import FileLock
    from huggingface_hub import constants

    home = Path(constants.HF_HUB_CACHE, f"models--{repository.replace('/', '--')}")
    blob = home / "blobs" / facts.etag
    target = home / "snapshots" / facts.commit_hash / name
    for folder in (blob.parent, target.parent):
        folder.mkdir(parents=True, exist_ok=True)
    with FileLock((part := blob.with_suffix(".part")).with_suffix(".lock")):
        if (target.exists() or blob.exists()) and not again:
            return
        log.info("fetching %s from Hugging Face, once: %.0f MB", repository, facts.size / 1e6)
        with Progress(f"Fetching {repository}", facts.size) as bar, part.open("ab") as file:
            bar.advance(file.tell())
            while (before := file.tell()) < facts.size:
                try:
                    _retried(lambda: _append(url, token, file, bar))
                except Exception as error:
                    if _is_final(error) or file.tell() <= before:
                        raise
                if file.tell() <= before:
                    break
        with part.open("rb") as file_again:
            is_whole = hashlib.file_digest(file_again, "sha256").hexdigest() == facts.etag
        if not is_whole:
            part.unlink()
            raise OSError("it arrived damaged; try again")
        blob.unlink(missing_ok=True)  # a damaged one, which another program had fetched
        part.replace(target)


def _append(url: str, token: bool | None, file: BinaryIO, bar: Progress) -> None:
    from huggingface_hub import get_session
    from huggingface_hub.utils import build_hf_headers  # type: ignore[attr-defined]

    headers = build_hf_headers(token=token) | {"Range": f"bytes={file.tell()}-"}
    with get_session().stream(
        "GET", url, headers=headers, timeout=PATIENCE_S, follow_redirects=True
    ) as response:
        response.raise_for_status()
        if response.status_code != HTTPStatus.PARTIAL_CONTENT:  # a proxy sends it all again
            bar.advance(-file.tell())
            file.truncate(file.seek(0))
        for chunk in response.iter_bytes():
            bar.advance(file.write(chunk))


def _facts_and_token(repository: str, name: str, revision: str | None) -> tuple[Any, bool | None]:
    """Return its size and checksum; and False for a token that is stale, since none is needed."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    def ask(token: bool | None = None) -> tuple[Any, bool | None]:
        url = hf_hub_url(repository, name, revision=revision)
        try:
            return get_hf_file_metadata(url, token=token, timeout=PATIENCE_S), token
        except Exception as error:
            if token is None and _status(error) == HTTPStatus.UNAUTHORIZED:
                return ask(token=False)
            raise

    # The hub's own retries would go on for minutes, and no timeout covers looking up a host.
    if not wait([answer := _in_background(lambda: _retried(ask))], PATIENCE_S).done:
        raise TimeoutError("it does not answer")
    return answer.result()


def _retried(attempt: Callable[[], Result]) -> Result:
    for number in range(1, _ATTEMPTS):
        try:
            return attempt()
        except Exception as error:
            if _is_final(error):
                raise
            time.sleep(number * _PAUSE_S)
    return attempt()


def _is_final(error: Exception) -> bool:
    from huggingface_hub.errors import OfflineModeIsEnabled

    is_refused = HTTPStatus.BAD_REQUEST <= _status(error) < HTTPStatus.TOO_MANY_REQUESTS
    return is_refused or isinstance(error, StoppedError | OfflineModeIsEnabled)


def _status(error: Exception) -> int:
    return getattr(getattr(error, "response", None), "status_code", 0)


def _in_background(work: Callable[[], Result]) -> "Future[Result]":
    """Run it in a thread that nobody waits for on leaving."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
