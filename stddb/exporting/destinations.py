"""Write hits in the format that was asked for."""

import io
from pathlib import Path
from typing import TextIO

from stddb.errors import StddbError
from stddb.exporting import tiers
from stddb.exporting.clips import MANIFEST, write_clips
from stddb.exporting.report import report_html
from stddb.exporting.results import Results, distinct_paths
from stddb.exporting.spreadsheets import described_hits, spreadsheet_bytes
from stddb.formats.nist import KeywordList, ListedKeyword, kwslist_text
from stddb.formats.tables.results import write_results
from stddb.runtime.atomic_write import refuse_existing, replacing, save_text
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, counted, log

EXTENSIONS = {
    "csv": ".csv",
    "xlsx": ".xlsx",
    "json": ".json",
    "parquet": ".parquet",
    "kwslist": ".xml",
    "html": ".html",
} | tiers.EXTENSIONS
FORMATS = (*EXTENSIONS, "clips")
_MOST_PADDING_S = 60


def export(
    results: Results,
    out: Path,
    kind: str | None,
    padding_s: float | None,
    *,
    overwrite: bool = False,
) -> list[str]:
    """Write hits. Return a line for each recording whose sound could not be had."""
    kind = kind or next(
        (k for k, ending in EXTENSIONS.items() if ending.lower() == out.suffix.lower()), None
    )
    if kind not in FORMATS:
        raise StddbError(f"{out}: choose a format: {', '.join(FORMATS)}")
    if padding_s is not None and not 0 <= padding_s <= _MOST_PADDING_S:
        raise StddbError(f"padding_s must be from 0 to {_MOST_PADDING_S}, not {padding_s:g}")
    refuse_existing([out / MANIFEST if kind == "clips" else out], overwrite=overwrite)
    if kind == "clips":
        return write_clips(results, out, 0.5 if padding_s is None else padding_s)
    if kind == "html":
        page, problems = report_html(results, padding_s)
        save_text(out, page)
        return problems
    if kind == "xlsx":
        with replacing(out) as file:
            file.write(spreadsheet_bytes(described_hits(results), kind, out))
    elif kind in tiers.EXTENSIONS:
        _write_annotations(results, out, kind, overwrite=overwrite)
    else:
        with replacing(out) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
            print_hits(results, kind, text)
    return []


def export_copy(results: Results, own_file: Path, out: Path, *, overwrite: bool) -> None:
    """Write a copy of someone's ELAN or Praat file, with the hits in its recording as tiers."""
    if out.exists() and own_file.exists() and out.samefile(own_file):
        raise StddbError(f"{out}: the hits go into a copy; give that another name")
    refuse_existing([out], overwrite=overwrite)
    kind, text = tiers.with_hits_added(results, own_file)
    if out.suffix.lower() != tiers.EXTENSIONS[kind].lower():
        raise StddbError(f"{out}: a copy of {own_file.name} must end in {tiers.EXTENSIONS[kind]}")
    save_text(out, text)


def print_hits(results: Results, kind: str, output: TextIO) -> None:
    if kind == "kwslist":
        output.write(_kwslist(results))
    elif kind not in tiers.EXTENSIONS:
        write_results(results.hits, kind, output)
    elif len(names := list(results.recordings)) == 1:
        output.write(tiers.annotation_text(results, names[0], results.rows, kind, Path.cwd()))
    else:
        raise StddbError(
            f"{kind} holds one recording, and these hits are in {len(names)}: choose it with "
            "--among, or --save the run and 'stddb export' it to a folder"
        )


def _write_annotations(results: Results, out: Path, kind: str, *, overwrite: bool) -> None:
    """Write one file if its name and the hits allow it; else a folder, with a file a recording."""
    ending = tiers.EXTENSIONS[kind]
    rows = grouped((row["recording_id"], row) for row in results.rows)
    is_file = out.suffix.lower() == ending.lower() and not out.is_dir()
    if is_file and len(rows) > 1:
        raise StddbError(f"{out}: {kind} holds one recording, not {len(rows)}; name a folder")
    paths = [out if is_file else own for own in distinct_paths(out, rows, ending).values()]
    refuse_existing(paths, overwrite=overwrite)
    for (recording_id, hit_rows), path in zip(rows.items(), paths, strict=True):
        save_text(path, tiers.annotation_text(results, recording_id, hit_rows, kind, path.parent))
    log.info("wrote %s", counted(len(rows), "file"))


def _kwslist(results: Results) -> str:
    """Return the hits as NIST's XML. With no kwlist to give ids, each query is its own."""
    ids = {name: recording.recording_id for name, recording in results.recordings.items()}
    short = {
        name: whole_id.rpartition("/")[2] for name, whole_id in ids.items()
    }  # as an ECF names them
    names = short if len(set(short.values())) == len(short) else {}
    hits = grouped(
        (row["query"], row | {"recording_id": names.get(row["recording_id"], row["recording_id"])})
        for row in results.rows
    )
    keywords = results.keywords or KeywordList(
        "", "unknown", True, [ListedKeyword(q, q, {}) for q in hits]
    )
    if missing := hits.keys() - {keyword.text for keyword in keywords.keywords}:
        raise StddbError(f"{keywords.name}: it does not list {a_few(sorted(missing))}")
    return kwslist_text(keywords, hits)
