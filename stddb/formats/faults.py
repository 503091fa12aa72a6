"""One bad cue or line costs only itself, and a warning."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from stddb.errors import StddbError
from stddb.runtime.progress import log

Item = TypeVar("Item")
Result = TypeVar("Result")


def readable(read: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return what ``read`` makes of each item.

    If most fail, the file is not what it seemed, and fails.
    """
    results, faults = [], []
    for item in items:
        try:
            results.append(read(item))
        except StddbError as error:
            faults.append(str(error))
    if len(faults) > len(results):
        raise StddbError(faults[0])
    if faults:
        others = f", like {len(faults) - 1:,} more" if len(faults) > 1 else ""
        log.warning("%s; it is left out%s", faults[0], others)
    return results
