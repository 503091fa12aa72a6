"""Each worker keeps its share of an archive's files open, and answers for them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stddb.archive.members import Answer, Call, MemberError, Members, Runner
from stddb.cluster.workers import Workers, workers_at
from stddb.errors import StddbError
from stddb.runtime.progress import Messages
from stddb.store.member_names import Member

_MOST_KEPT = 64
_LINGER_S = 60.0  # after which the files can be written to again

_kept = Members(_MOST_KEPT, _LINGER_S)  # on a worker


class _MembersOnWorkers:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def each(
        self, task: Callable[[Any, Any, Any], Answer], shared: Any, calls: Sequence[Call]
    ) -> Iterator[Answer | MemberError]:
        if not calls:
            return
        once = self._workers.share(shared)
        homes = [call.members()[0].number + call.home for call in calls]
        sent = ((task, once, _with_absolute_paths(call)) for call in calls)
        replies = self._workers.in_order(_run, sent, homes)
        for call, (answer, messages) in zip(calls, replies, strict=True):
            messages.tell()
            if isinstance(answer, MemberError):  # named as the user named it
                path = next(m.path for m in call.members() if m.name == answer.database)
                answer.args = (str(answer).replace(str(path.absolute()), str(path)),)
            yield answer


def _with_absolute_paths(call: Call) -> Call:
    members = tuple(member._replace(path=member.path.absolute()) for member in call.members())
    return call._replace(subject=members[0] if isinstance(call.subject, Member) else members)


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
    task: Callable[[Any, Any, Any], Answer], shared: tuple[Any], call: Call
) -> tuple[Answer | MemberError, Messages]:
    with Messages.captured() as messages:
        answer = _kept.run(task, shared[0], call)
    return answer, messages
