"""Write people's quotations: by tag for Word, as a table, or as clips."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from stddb.audio.clock import clock
from stddb.errors import StddbError
from stddb.exporting.clips import write_clips
from stddb.exporting.results import Results, distinct
from stddb.exporting.spreadsheets import spreadsheet_bytes
from stddb.exporting.word_document import WordDocument
from stddb.runtime.grouping import grouped
from stddb.speakers.turns import composed
from stddb.store.quotations import Quotation
from stddb.transcripts.citations import Cited

QUOTATION_FORMATS = "docx", "xlsx", "csv", "qdpx", "clips"
_UNTAGGED = "With no tag"
_CLIP_PADDING_S = 0.25


class Kept(NamedTuple):
    quotation: Quotation  # with the recording's whole id
    cited: Cited

    def as_hit(self) -> dict[str, object]:
        _, start_s, end_s, _ = self.cited.span
        name, channel, _, _, tags, _ = self.quotation
        place = {"recording_id": name, "channel": channel, "start_s": start_s, "end_s": end_s}
        return place | {"query": " ".join(tags) or "quotation", "matched": self.cited.text}


def tag_key(tag: str) -> str:
    """Return a form in which tags that differ only in capitals or spaces are equal."""
    return composed(" ".join(tag.split())).casefold()


def by_tag(kept: Sequence[Kept]) -> dict[str, list[Kept]]:
    """Return each tag's quotations, in the tags' order. The untagged come last, under ''."""
    spellings = {tag_key(tag): tag for own in kept[::-1] for tag in own.quotation.tags}
    tagged = grouped(
        (key, own) for own in kept for key in {*map(tag_key, own.quotation.tags)} or [""]
    )
    return {spellings.get(key, ""): tagged[key] for key in sorted(tagged, key=lambda k: (not k, k))}


def chosen_format(out: Path, kind: str | None) -> str:
    kind = kind or out.suffix.lower().removeprefix(".")
    if kind not in QUOTATION_FORMATS:
        raise StddbError(f"{out}: choose a format for quotations: {', '.join(QUOTATION_FORMATS)}")
    return kind


def quotations_bytes(
    title: str,
    kept: Sequence[Kept],
    tags: Sequence[str],
    facts: Mapping[str, Mapping[str, object]],
    kind: str,
    out: Path,
) -> bytes:
    """Return the file.

    Args:
        tags: the only ones that get a heading, if any are given.
        facts: each column of the metadata, by recording.
    """
    if kind != "docx":
        return spreadsheet_bytes(_table(kept, facts), kind, out)
    document = WordDocument()
    document.add(f"Quotations from {title}", "Title")
    for tag, tagged in by_tag(kept).items():
        if tags and tag_key(tag) not in map(tag_key, tags):
            continue
        document.add(tag or _UNTAGGED, "Heading 1")
        for quotation, cited in tagged:
            document.add(cited.said, "Quote")
            document.add(cited.source)
            if quotation.note:
                document.add(quotation.note, label="Note:")
    return document.serialised()


def write_quoted_clips(results: Results, kept: Sequence[Kept], folder: Path) -> list[str]:
    """Write a clip of each of the hits, which are those quotations'. Return any failures."""
    described = _table(kept, {}).select(["tags", "note", "citation"])
    return write_clips(results, folder, _CLIP_PADDING_S, described)


def _table(kept: Sequence[Kept], facts: Mapping[str, Mapping[str, object]]) -> pa.Table:
    columns: dict[str, list[object]] = {
        "recording_id": [own.recording_id for own, _ in kept],
        "channel": [own.channel for own, _ in kept],
        "start_s": [cited.span.start_s for _, cited in kept],
        "end_s": [cited.span.end_s for _, cited in kept],
        "time": [clock(cited.span.start_s) for _, cited in kept],
        "speaker": ["; ".join(cited.speakers) for _, cited in kept],
        "text": [cited.text for _, cited in kept],
        "is_checked": [bool(cited.text) and not cited.is_machines for _, cited in kept],
        "tags": ["; ".join(own.tags) for own, _ in kept],
        "note": [own.note or "" for own, _ in kept],
        "citation": [cited.citation for _, cited in kept],
    }
    described = ([values.get(own.recording_id) for own, _ in kept] for values in facts.values())
    return pa.table([*columns.values(), *described], distinct([*columns, *facts]))
