"""One web page that holds its hits' sound, and needs no server or network."""

import base64
import hashlib
import html
import io
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from stddb.audio.clock import SAMPLE_RATE
from stddb.errors import StddbError
from stddb.exporting.results import Results
from stddb.exporting.sounds import Clip, with_clips
from stddb.store.judgments import read_judgments

MOST_HITS = 5000
_PAGE = Path(__file__).parent / "page"
_PADDING_S = 1.5
_BARS = 160


@dataclass(frozen=True, repr=False)
class Player:
    """Shows the page in a notebook."""

    page: str

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 36em; border: 0"
        return f'<iframe srcdoc="{html.escape(self.page)}" style="{style}"></iframe>'


def report_html(results: Results, padding_s: float | None = None) -> tuple[str, list[str]]:
    """The page, and a line for each recording whose sound it lacks."""
    if len(results.rows) > MOST_HITS:
        raise StddbError(
            f"a page holds at most {MOST_HITS:,} hits, not {len(results.rows):,}: lower --top-k, "
            "or export with --confident"
        )
    sounds, problems = with_clips(results, _PADDING_S if padding_s is None else padding_s, _sound)
    with results.reader.borrow() as connection:
        marks = {row[:-1]: row.correct for row in read_judgments(connection)}
    hits = []
    for n, (row, line) in enumerate(zip(results.rows, results.lines, strict=True)):
        mark = marks.get(tuple(row.values())[:5])
        hits.append(row | line._asdict() | {"mark": mark} | sounds.get(n, {}))
    recordings = [
        {
            "id": name,
            "duration_s": recording.duration_s,
            "facts": [
                [key, str(value)]
                for key, value in results.metadata[name].items()
                if value is not None
            ],
        }
        for name, recording in results.recordings.items()
    ]
    data = json.dumps(
        {
            "title": results.title,
            "hits": hits,
            "recordings": recordings,
            "unlikely": results.unlikely_queries,
        }
    )
    script = (_PAGE / "report.js").read_text(encoding="utf-8")
    parts = {
        "style": (_PAGE / "report.css").read_text(encoding="utf-8"),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "data": data.replace("<", "\\u003c"),  # so that no text can close the script element
    }
    template = (_PAGE / "report.html").read_text(encoding="utf-8")
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], template), problems


def _sound(clip: Clip) -> dict[str, Any]:
    """As MP3, which every browser plays, and at one loudness."""
    samples = soxr.resample(np.ascontiguousarray(clip.samples), clip.rate, SAMPLE_RATE)
    samples = np.pad(samples, (0, max(0, _BARS - len(samples))))
    samples *= 0.9 / max(np.abs(samples).max(), 1e-6)
    encoded = io.BytesIO()
    soundfile.write(
        encoded, samples, SAMPLE_RATE, format="MP3", bitrate_mode="CONSTANT", compression_level=0.85
    )
    peaks = np.maximum.reduceat(np.abs(samples), np.arange(_BARS) * len(samples) // _BARS)
    return {
        "audio": base64.b64encode(encoded.getbuffer()).decode(),
        "clip_s": [clip.start_s, clip.start_s + len(samples) / SAMPLE_RATE],
        "peaks": np.ceil(20 * np.sqrt(peaks)).astype(int).tolist(),
    }
