"""Answer a long list in several processes, since half of a search holds the GIL."""

import signal
import threading
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.runtime.parallel import core_count, even_slices, on_one_core, parallel_map
from stddb.runtime.progress import Messages
from stddb.search import plans
from stddb.search.ranked import Ranked
from stddb.search.scope import Request
from stddb.store.file import DatabaseFile
from stddb.store.reader import Reader

QUERIES_A_PROCESS = 200  # at the least, to be worth starting it
_TASKS_A_PROCESS = 6


class Reply(NamedTuple):
    answers: list[Ranked | StddbError]
    messages: Messages

    def told(self) -> list[Ranked | StddbError]:
        self.messages.tell()
        return self.answers


def helper_count(reader: Reader, requests: Sequence[Request]) -> int:
    """Return how many are worth starting. They can open only a file that is held read-only."""
    return max(0, min(core_count(), len(requests) // QUERIES_A_PROCESS) - 1) * reader.file.read_only


def rank(reader: Reader, requests: Sequence[Request], helpers: int) -> list[Ranked | StddbError]:
    from loky import ProcessPoolExecutor

    caller = threading.get_ident()
    shared = (reader.file.path, reader.identity())
    pool = ProcessPoolExecutor(
        helpers, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    idle = threading.Semaphore(helpers)

    def answer(share: slice) -> list[Ranked | StddbError]:
        if threading.get_ident() != caller:
            with idle, suppress(RuntimeError, OSError, StddbError):  # then it is done here
                return pool.submit(reply, *shared, requests[share]).result().told()
        return plans.rank(reader, requests[share])

    try:
        shares = even_slices(len(requests), _TASKS_A_PROCESS * (helpers + 1))
        return [ranked for answers in parallel_map(answer, shares) for ranked in answers]
    finally:
        pool.shutdown(kill_workers=True)


def reply(path: Path, identity: object, requests: Sequence[Request]) -> Reply:
    """Answer in another process. The file is opened afresh, so that nobody is left holding it."""
    if not path.is_file():
        raise StddbError(f"it cannot see {path}; workers need the database at the same path")
    with (
        Messages.captured() as messages,
        closing(DatabaseFile(path, read_only=True)) as file,
        closing(Reader(file)) as reader,
        on_one_core(),
    ):
        if reader.identity() != identity:
            raise StddbError(f"{path}: another database has that path there")
        answers = plans.rank(reader, requests)
    return Reply(answers, messages)
