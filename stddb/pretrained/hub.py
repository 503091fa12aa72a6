"""Fetch a file from Hugging Face, or say in one line why that cannot be done."""

import logging
import threading
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from stddb.errors import StddbError, first_line
from stddb.progress import Progress, StoppedError, log

PATIENCE_S = 6.0  # for the hub's first answer
_WORTH_TELLING_MB = 20


class UnavailableError(StddbError):
    """The weights cannot be fetched now."""


def cached_file(repository: str, name: str, revision: str | None) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = try_to_load_from_cache(repository, name, revision=revision)
    return Path(found) if isinstance(found, str) else None


def download(repository: str, name: str, revision: str | None, *, again: bool = False) -> Path:
    """Fetch it into Hugging Face's cache. A large one is announced, and shows its progress."""
    from huggingface_hub import hf_hub_download

    logging.getLogger("huggingface_hub").setLevel(logging.ERROR)  # we report what matters
    try:
        megabytes = _size(repository, name, revision) / 1e6
        with Progress(
            f"Fetching {repository}", megabytes, shown=megabytes > _WORTH_TELLING_MB
        ) as bar:
            if megabytes > _WORTH_TELLING_MB:
                log.info("fetching %s from Hugging Face, once: %.0f MB", repository, megabytes)
            return Path(
                hf_hub_download(
                    repository,
                    name,
                    revision=revision,
                    force_download=again,
                    tqdm_class=_feeding(bar),
                )
            )
    except StoppedError:
        raise
    except Exception as error:  # the hub's, the network's and the disk's share no narrower base
        raise UnavailableError(
            f"cannot fetch {repository} from Hugging Face ({first_line(error)})"
        ) from error


def _feeding(bar: Progress) -> Any:
    """Return a stand-in for the hub's own bar, so that the page can show the progress too."""
    from tqdm import tqdm

    def start(self: Any, *arguments: Any, **options: Any) -> None:
        options.pop("name", None)
        tqdm.__init__(self, *arguments, **options | {"disable": True})
        bar.advance(options.get("initial", 0) / 1e6)

    def update(self: Any, size: float = 1) -> None:
        bar.advance(size / 1e6)

    return type("Feeder", (tqdm,), {"__init__": start, "update": update})


def _size(repository: str, name: str, revision: str | None) -> int:
    """Ask once, briefly: the download itself would go on retrying for minutes."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_url

    answer: Future[int] = Future()

    def ask() -> None:
        try:
            url = hf_hub_url(repository, name, revision=revision)
            answer.set_result(get_hf_file_metadata(url, timeout=PATIENCE_S).size or 0)
        except Exception as error:
            answer.set_exception(error)

    # In a thread, because no timeout covers looking up the host's name.
    threading.Thread(target=ask, daemon=True).start()
    if not wait([answer], PATIENCE_S).done:
        raise TimeoutError("it does not answer")
    return answer.result()
