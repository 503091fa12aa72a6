"""A Kaldi data folder. A command in ``wav.scp`` is never run."""

import math
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Said, seconds, span
from stddb.formats.text import read_text
from stddb.runtime.grouping import grouped

FILES = ("text", "wav.scp", "segments", "utt2spk")


def is_data_folder(folder: Path) -> bool:
    return sum((folder / name).is_file() for name in FILES) >= 2


def read_data_folder(folder: Path) -> list[Said]:
    if not (folder / "text").is_file():
        raise StddbError(f"{folder}: this Kaldi folder has no 'text' file")
    places, speakers = read_segments(folder / "segments"), read_map(folder / "utt2spk")
    cues = []
    for key, (line, text) in read_map(folder / "text").items():
        if places and key not in places:
            raise StddbError(f"{folder / 'text'}, line {line}: {key!r} is not in 'segments'")
        name, *times = places.get(key, (key, 0.0, math.inf))
        cues.append((name, Cue(times[0], times[1], text, speakers.get(key, (0, None))[1])))
    sources = read_map(folder / "wav.scp")
    files = {name: [source] for name, (_, source) in sources.items() if not source.endswith("|")}
    return [
        Said(name, its_cues, [name, *files.get(name, ())])
        for name, its_cues in grouped(cues).items()
    ]


def read_segments(path: Path) -> dict[str, tuple[str, float, float]]:
    """Each utterance's recording, start and end. Empty if there is no such file."""
    places = {}
    for key, (line, rest) in read_map(path).items():
        place = f"{path}, line {line}"
        if len(fields := rest.split()) not in (3, 4):
            raise StddbError(f"{place}: expected 'utterance recording start end'")
        name, start, end = fields[:3]
        to_the_end = end.rstrip("0").rstrip(".,") == "-1"
        places[key] = (
            name,
            *((seconds(start, place), math.inf) if to_the_end else span(start, end, place)),
        )
    return places


def read_map(path: Path) -> dict[str, tuple[int, str]]:
    """For each line's first field, its number and the rest. Empty if there is no such file."""
    lines = read_text(path).split("\n") if path.is_file() else []
    rows = ((number, line.split(None, 1)) for number, line in enumerate(lines, 1))
    return {row[0]: (number, "".join(row[1:]).strip()) for number, row in rows if row}
