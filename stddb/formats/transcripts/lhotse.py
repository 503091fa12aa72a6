"""Lhotse's manifests of supervisions and of cuts. No source in them is ever run or fetched."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Said, seconds, span
from stddb.formats.json_values import objects, parse_values
from stddb.formats.text import read_text
from stddb.runtime.grouping import grouped

Item = dict[str, Any]


def is_manifest(item: Item) -> bool:
    return "id" in item and not item.keys().isdisjoint(
        ("recording_id", "supervisions", "sources", "tracks")
    )


def parse_manifest(path: Path, items: list[Item]) -> list[Said]:
    """A manifest of recordings beside it, named alike, says which files they are."""
    if all("sources" in item for item in items):
        raise StddbError(
            f"{path}: it lists recordings and has no text; import the supervisions or the cuts, "
            "and 'stddb add' the sound files"
        )
    recordings = [item["recording"] for item in items if isinstance(item.get("recording"), dict)]
    beside = path.with_name(path.name.replace("supervisions", "recordings"))
    if beside != path and beside.is_file():
        values = parse_values(beside, read_text(beside))
        recordings += objects(
            values[0] if values and isinstance(values[0], list) else values, str(beside)
        )
    files = grouped(
        (str(recording.get("id")), str(source.get("source")))
        for recording in recordings
        for source in objects(recording.get("sources", []), str(path))
        if source.get("type") == "file"
    )
    cues = grouped(pair for item in items for pair in _cues(path, item))
    return [Said(name, its_cues, [name, *files.get(name, ())]) for name, its_cues in cues.items()]


def _cues(path: Path, item: Item) -> Iterator[tuple[str, Cue]]:
    place = f"{path}, {str(item.get('id'))[:60]!r}"
    if "tracks" in item:
        raise StddbError(f"{place}: a mixed cut is no one recording; import the cuts that it mixes")
    # A cut's supervisions count from its start, and may begin before it.
    origin_s = seconds(item.get("start", 0), place) if "supervisions" in item else 0
    for part in objects(item.get("supervisions", [item]), place):
        start, duration, channel = part.get("start"), part.get("duration"), part.get("channel") or 0
        channel = channel[0] if isinstance(channel, list) else channel
        numbers_fit = all(isinstance(value, int | float) for value in (start, duration))
        if not (
            numbers_fit
            and isinstance(channel, int)
            and 0 <= channel < 1000
            and "recording_id" in part
        ):
            raise StddbError(f"{place}: a supervision needs a recording_id, start and duration")
        start_s = round(origin_s + part["start"], 6)
        times = span(start_s, round(start_s + part["duration"], 6), place)
        speaker = None if part.get("speaker") is None else str(part["speaker"])
        if part.get("text"):
            yield str(part["recording_id"]), Cue(*times, str(part["text"]), speaker, channel + 1)
