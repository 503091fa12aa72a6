"""One recording's hits, for the tools that show them on a timeline."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from stddb.audio.files import NameMatcher
from stddb.errors import StddbError
from stddb.exporting.results import Results, distinct
from stddb.formats.annotations import Cue, Tier
from stddb.formats.own_marks import lane_name
from stddb.formats.text import read_text
from stddb.formats.transcript_files import names_of
from stddb.formats.transcripts.audacity import labels_text
from stddb.formats.transcripts.elan import elan_text, elan_with_tiers, parse_elan
from stddb.formats.transcripts.subtitles import vtt_text
from stddb.formats.transcripts.textgrid import (
    SIGNATURE,
    parse_textgrid,
    textgrid_text,
    textgrid_with_tiers,
)
from stddb.formats.xml import parse_xml
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few
from stddb.speakers.turns import Turn, tells_who

EXTENSIONS = {"textgrid": ".TextGrid", "elan": ".eaf", "audacity": ".txt", "vtt": ".vtt"}
Row = Mapping[str, Any]


def annotation_text(
    results: Results, recording_id: str, rows: Sequence[Row], kind: str, folder: Path
) -> str:
    recording = results.recordings[recording_id]
    if kind in ("audacity", "vtt"):
        cues = sorted(map(_cue, rows))
        return labels_text(cues) if kind == "audacity" else vtt_text(cues)
    tiers = without_overlaps([*_tiers(rows), *_speaker_tiers(results.turns[recording_id])])
    if kind == "textgrid":
        ends_s = (cue.end_s for tier in tiers for cue in tier.cues)
        return textgrid_text(tiers, round(max(recording.duration_s or 0, *ends_s), 3))
    media = Path(recording.path) if recording.path else None
    with suppress(StddbError):  # ELAN asks where a missing file is
        media = results.audio_path(recording_id)
    return elan_text(tiers, media, folder)


def with_hits_added(results: Results, own_file: Path) -> tuple[str, str]:
    """Return the format of someone's ELAN or Praat file, and its text with tiers of hits."""
    text = read_text(own_file)
    root = None if SIGNATURE.match(text) else parse_xml(own_file, text, "ANNOTATION_DOCUMENT")
    old, media = (
        (parse_textgrid(own_file, text), []) if root is None else parse_elan(own_file, root)
    )
    matcher = NameMatcher({name: own.path for name, own in results.recordings.items()})
    matches = map(matcher.candidates, (*media, *names_of(own_file)))
    name = next((names[0] for names in matches if len(names) == 1), None)
    if name is None:
        cause = f"it is of none of the recordings that have hits, {a_few(results.recordings)}"
        raise StddbError(f"{own_file}: {cause}")
    new = without_overlaps(_tiers([row for row in results.rows if row["recording_id"] == name]))
    names = distinct([*(tier.name for tier in old), *(tier.name for tier in new)])[len(old) :]
    new = [tier._replace(name=free) for tier, free in zip(new, names, strict=True)]
    if root is None:
        return "textgrid", textgrid_with_tiers(own_file, text, new)
    return "elan", elan_with_tiers(own_file, root, new)


def _cue(row: Row) -> Cue:
    start_s = round(max(row["start_s"], 0), 3)
    label = f"{' '.join(row['query'].split())} ({row['score']:.2f})"
    return Cue(start_s, round(max(row["end_s"], start_s + 0.001), 3), label, channel=row["channel"])


def _tiers(rows: Sequence[Row]) -> list[Tier]:
    """Return a tier for each query and channel."""
    has_channels = any(row["channel"] != 1 for row in rows)
    titles = (
        " ".join(row["query"].split()) + f" (channel {row['channel']})" * has_channels
        for row in rows
    )
    by_title = grouped(zip(titles, map(_cue, rows), strict=True))
    return [Tier(title or "hits", cues) for title, cues in by_title.items()]


def _speaker_tiers(turns: Sequence[Turn]) -> list[Tier]:
    cues = [Cue(round(t.start_s, 3), round(t.end_s, 3), t.speaker) for t in turns]
    return [Tier("speakers", cues)] * tells_who(turn.speaker for turn in turns)


def without_overlaps(tiers: Sequence[Tier]) -> list[Tier]:
    """Return tiers with distinct names. Where cues overlap, one tier becomes several."""
    parted = []
    for tier in tiers:
        lanes: list[list[Cue]] = []
        for cue in sorted(tier.cues, key=lambda cue: cue[:3]):
            if (
                lane := next((free for free in lanes if free[-1].end_s <= cue.start_s), None)
            ) is None:
                lanes.append(lane := [])
            lane.append(cue)
        parted += [
            tier._replace(name=lane_name(tier.name, n), cues=lane)
            for n, lane in enumerate(lanes, 1)
        ]
    names = distinct(tier.name for tier in parted)
    return [tier._replace(name=name) for tier, name in zip(parted, names, strict=True)]
