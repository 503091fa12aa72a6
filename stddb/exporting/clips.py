"""A sound file for each hit, and a manifest of them."""

import io
from pathlib import Path

import numpy as np
import pyarrow as pa
import soundfile

from stddb.exporting.results import Results, file_name
from stddb.exporting.sounds import HitClip, with_clips
from stddb.formats.tables.results import write_results
from stddb.runtime.atomic_write import replacing, save_text

MANIFEST = "manifest.csv"


def write_clips(
    results: Results, folder: Path, padding_s: float, described: pa.Table | None = None
) -> list[str]:
    """Write the clips. Return a line for each recording that could not be cut.

    Args:
        described: more columns for the manifest.
    """

    def save(clip: HitClip) -> tuple[str, float]:
        hit = results.rows[clip.number]
        width = len(str(len(results.rows)))
        parts = (
            f"{clip.number + 1:0{width}}",
            file_name(hit["query"]),
            file_name(hit["recording_id"]),
        )
        encoded = io.BytesIO()
        name = "_".join(parts).encode()[:200].decode(errors="ignore") + ".wav"
        soundfile.write(
            encoded, clip.samples / max(1, np.abs(clip.samples).max()), clip.rate, format="WAV"
        )
        with replacing(folder / name) as file:
            file.write(encoded.getbuffer())
        return name, round(clip.start_s, 3)

    saved, problems = with_clips(results, padding_s, save)
    if saved or not problems:
        rows = [saved.get(n, (None, None)) for n in range(len(results.rows))]
        manifest = results.hits.add_column(
            0, "file", pa.array([row[0] for row in rows], pa.string())
        )
        manifest = manifest.append_column(
            "clip_start_s", pa.array([row[1] for row in rows], pa.float64())
        )
        for name in described.column_names if described else ():
            manifest = manifest.append_column(name, described[name])  # type: ignore[index]
        write_results(manifest, "csv", text := io.StringIO())
        save_text(folder / MANIFEST, text.getvalue())
    return problems
