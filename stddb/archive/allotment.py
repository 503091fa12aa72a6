"""Choose the member that each sound file goes to. Workers play no part in the choice."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from stddb.archive.catalogue import Catalogue
from stddb.audio.decode import open_audio
from stddb.audio.files import AudioPath
from stddb.errors import StddbError
from stddb.ingest.file_plan import checksum_of, size_of, stored_path
from stddb.runtime.parallel import parallel_map

MOST_HOURS = 100
_OURS = re.compile(r"part-\d+")  # only these are filled up; other members are the user's own


def allot(
    catalogue: Catalogue, files: list[AudioPath], held: Mapping[tuple[int, str], str]
) -> dict[str, list[AudioPath]]:
    """Return the files by their members' names. One that was added before stays in its member.

    So does a copy, which that member then leaves out.

    Args:
        held: the member that has or had each file, by the file's size and checksum.
    """
    by_path: dict[str | None, str] = {}
    by_id: dict[str, list[tuple[str, str | None]]] = {}
    for name, entry in catalogue.entries.items():
        for recording_id, path in entry.paths().items():
            by_path[path] = name
            by_id.setdefault(recording_id, []).append((name, path))
    sizes = Counter([*(size for size, _ in held), *(size_of(file.path) for file in files)])
    allotted: dict[str, list[AudioPath]] = {}
    new: dict[object, list[AudioPath]] = {}  # each with its copies
    for file in files:
        size = size_of(file.path) or 0
        contents = size, (sizes[size] > 1 and checksum_of(file.path)) or str(file.path)
        former = (name for name, path in by_id.get(file.plain_id, ()) if _may_be(file.path, path))
        name = by_path.get(stored_path(file.path)) or held.get(contents) or next(former, "")
        (allotted.setdefault(name, []) if name else new.setdefault(contents, [])).append(file)
    hours = parallel_map(_hours, (copies[0] for copies in new.values()))
    for name, copies in zip(_homes(catalogue, hours), new.values(), strict=True):
        allotted.setdefault(name, []).extend(copies)
    return dict(sorted(allotted.items()))


def part_count(hours: float) -> int:
    """Enough to be written side by side, and few enough to be searched quickly."""
    return max(2, math.ceil(math.sqrt(hours)), math.ceil(hours / MOST_HOURS))


def _homes(catalogue: Catalogue, hours: list[float]) -> Iterator[str]:
    """Yield the part for each new file.

    The parts are filled one after another to one level, so that neighbours stay together.
    """
    held = {
        name: entry.seconds / 3600
        for name, entry in catalogue.entries.items()
        if _OURS.fullmatch(name)
    }
    total = sum(held.values()) + sum(hours)
    unused = (name for n in count(1) if (name := f"part-{n:04}") not in catalogue.members)
    held |= {next(unused): 0.0 for _ in range(part_count(total) - len(held))}
    level = total / len(held)
    names = sorted(held)
    for file_hours in hours:
        while len(names) > 1 and held[names[0]] and held[names[0]] + file_hours / 2 > level:
            names.pop(0)
        held[names[0]] += file_hours
        yield names[0]


def _hours(file: AudioPath) -> float:
    with suppress(StddbError):  # it is reported when its turn comes
        return open_audio(file.path).expected_s / 3600
    return 0.0


def _may_be(path: Path, former: str | None) -> bool:
    """Return whether it may be that file moved or copied, or the audio that a
    transcript waits for.
    """
    with suppress(OSError):
        return former is None or Path(former).stat().st_size == path.stat().st_size
    return True
