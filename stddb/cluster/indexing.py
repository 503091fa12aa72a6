"""Workers hear the files and send back their layers; only this program writes."""

import stat
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from stddb.asr.protocol import RecognizerChoice
from stddb.cluster.workers import Workers, workers_at
from stddb.errors import StddbError, first_line
from stddb.ingest.extraction import Advance, Extracted, Extractor, Results, extract_locally
from stddb.ingest.file_plan import Job
from stddb.layers.front_end import FrontEnd
from stddb.layers.model import Model
from stddb.layers.settings import Settings
from stddb.runtime.parallel import single_threaded_blas
from stddb.transcripts.listener import Runner, Task
from stddb.transcripts.windows import Window

_BYTES_A_TASK = 1 << 20  # small files travel together
_TASKS_A_THREAD = 4  # at the least
_FILES_TRIED = 8

_loading = threading.Lock()
_loaded: dict[str, Model] = {}  # on a worker: the latest model, by its fingerprint


class _Orders(NamedTuple):
    front_end: FrontEnd  # without its model, which travels as files
    fingerprint: str | None
    model_files: dict[str, bytes]
    lattice_density: float


@contextmanager
def extractor_at(scheduler: str) -> Iterator[Extractor]:
    with workers_at(scheduler) as workers:
        yield partial(_extract_on, workers)


@contextmanager
def runner_at(scheduler: str, needed: Sequence[RecognizerChoice]) -> Iterator[Runner]:
    """Have the workers run recognisers, and load the needed ones now. Words are stored here."""

    def run(task: Task, choice: RecognizerChoice, packed: Iterable[Window]) -> Iterator[Any]:
        return workers.in_order(_hear, ((task, choice, window) for window in packed))

    with workers_at(scheduler) as workers:
        for choice in needed:
            workers.on_each(prepare, choice)
        yield run


def _hear(task: Task, choice: RecognizerChoice, window: Window) -> Any:
    """Run a task as ``run_here`` does, since BLAS rounds otherwise on several threads."""
    with single_threaded_blas():
        return task(choice, window)


def _extract_on(
    workers: Workers,
    settings: Settings,
    jobs: list[Job],
    advance: Advance,
) -> Results:
    if (front_end := settings.front_end) is None:
        raise ValueError("nothing can be heard without a front end")
    model = front_end.model
    sent = [job._replace(path=job.path.absolute()) for job in jobs]
    check_access(workers, [job.path for job in sent])
    fingerprint, files = (model.fingerprint, model.files()) if model else (None, {})
    orders = workers.share(
        _Orders(replace(front_end, model=None), fingerprint, files, settings.lattice_density)
    )
    most_bytes = min(
        _BYTES_A_TASK, sum(job.size for job in jobs) // (_TASKS_A_THREAD * workers.threads() + 1)
    )
    waiting = iter(jobs)
    for results in workers.in_order(
        _extract, ((orders, group) for group in _groups(sent, most_bytes))
    ):
        for extracted, job in zip(results, waiting, strict=False):
            advance(job.size)
            yield extracted._replace(job=job) if isinstance(extracted, Extracted) else extracted


def _groups(jobs: list[Job], most_bytes: int) -> Iterator[list[Job]]:
    first = size = 0
    for end, job in enumerate(jobs, 1):
        size += job.size
        if size >= most_bytes or end == len(jobs):
            yield jobs[first:end]
            first = end
            size = 0


def prepare(choice: RecognizerChoice) -> None:
    choice.load()


def check_access(workers: Workers, paths: list[Path]) -> None:
    """Check that workers can read a few of the files that can be read here."""
    sizes = {path: _size(path) for path in paths[:: len(paths) // _FILES_TRIED + 1]}
    workers.on_each(
        _check_sizes, {path: size for path, size in sizes.items() if isinstance(size, int)}
    )


def _check_sizes(sizes: dict[Path, int]) -> None:
    for path, size in sizes.items():
        if (found := _size(path)) != size:
            cause = found if isinstance(found, str) else "its size differs there"
            raise StddbError(
                f"it cannot read {path} ({cause}); workers need the files at the same path"
            )


def _size(path: Path) -> int | str:
    """Return a file's size, or why it cannot be read."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # opening a pipe would wait for ever
            return "it is not a regular file"
        with path.open("rb") as file:
            return file.seek(0, 2)
    except OSError as error:
        return first_line(error)


def _extract(shared: tuple[_Orders], jobs: list[Job]) -> list[Extracted | StddbError]:
    (orders,) = shared
    front_end = replace(orders.front_end, model=_model(orders))
    settings = Settings(front_end, lattice_density=orders.lattice_density)
    results = extract_locally(settings, jobs, lambda amount: None)
    return [
        StddbError(f"{extracted} (on a worker)") if isinstance(extracted, StddbError) else extracted
        for extracted in results
    ]


def _model(orders: _Orders) -> Model | None:
    if orders.fingerprint is None:
        return None
    with _loading:
        known = _loaded.get(orders.fingerprint)
        if known is None or known.files() != orders.model_files:
            _loaded.clear()
            _loaded[orders.fingerprint] = Model(Path("the model"), orders.model_files.get)
        return _loaded[orders.fingerprint]
