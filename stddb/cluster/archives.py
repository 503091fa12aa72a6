"""Each worker keeps its share of an archive's files open, and answers for them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stddb.archive.members import Answer, Call, Members, Runner
from stddb.cluster.workers import Workers, workers_at
from stddb.errors import StddbError
from stddb.progress import Messages
from stddb.store.reader import Reader

_MOST_KEPT = 64
_LINGER_S = 60.0  # after which the files can be written to again

_kept = Members(_MOST_KEPT, _LINGER_S)  # on a worker


class _MembersOnWorkers:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def each(
        self, task: Callable[[Reader, Any, Any], Answer], shared: Any, calls: Sequence[Call]
    ) -> Iterator[Answer | StddbError]:
        if not calls:
            return
        once, homes = self._workers.share(shared), [member.number for member, _ in calls]
        sent = (
            (task, once, (member._replace(path=member.path.absolute()), own))
            for member, own in calls
        )
        replies = self._workers.in_order(_run, sent, homes)
        for (member, _), (answer, messages) in zip(calls, replies, strict=True):
            messages.tell()
            if isinstance(answer, StddbError):  # named as the user named it
                answer = StddbError(
                    str(answer).replace(str(member.path.absolute()), str(member.path))
                )
            yield answer


@contextmanager
def members_on_workers(scheduler: str, folder: Path) -> Iterator[Runner]:
    with workers_at(scheduler) as workers:
        workers.on_each(check_folder, folder.absolute())
        yield _MembersOnWorkers(workers)


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise StddbError(f"it cannot see {folder}; workers need the archive at the same path")


def let_go() -> None:
    _kept.close()


def _run(
    task: Callable[[Reader, Any, Any], Answer], shared: tuple[Any], call: Call
) -> tuple[Answer | StddbError, Messages]:
    with Messages.captured() as messages:
        answer = _kept.run(task, shared[0], call)
    return answer, messages
