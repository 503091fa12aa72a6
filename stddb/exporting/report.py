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
from stddb.exporting.sounds import HitClip, with_clips
from stddb.runtime.arrays import Floats

MOST_HITS = 5000
SHARED_PAGE = Path(__file__).parent / "page"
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
    """Return the page, and a line for each recording whose sound it lacks."""
    if len(results.rows) > MOST_HITS:
        raise StddbError(
            f"a page holds at most {MOST_HITS:,} hits, not {len(results.rows):,}: lower --top-k, "
            "or export with --confident"
        )
    sounds, problems = with_clips(results, _PADDING_S if padding_s is None else padding_s, _sound)
    cards = hit_cards(results)
    cards["hits"] = [hit | sounds.get(n, {}) for n, hit in enumerate(cards["hits"])]
    data = json.dumps(cards)
    script = _joined("card.js", "report.js")
    parts = {
        "style": _joined("card.css", "report.css"),
        "script": script,
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "data": data.replace("<", "\\u003c"),  # so that no text can close the script element
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], _joined("report.html")), problems


def hit_cards(results: Results) -> dict[str, Any]:
    """Return all that card.js shows of the hits, but for their sound."""
    hits = [
        row | line._asdict() | {"mark": mark, "speaker": speaker}
        for row, line, mark, speaker in zip(
            results.rows, results.lines, results.marks, results.speakers, strict=True
        )
    ]
    recordings = [
        {
            "id": name,
            "duration_s": duration_s,
            "facts": [pair for pair in results.metadata[name].items() if pair[1] is not None],
        }
        for name, duration_s in results.durations_s.items()
    ]
    caveats = {"unlikely": results.unlikely_queries, "failures": results.failures}
    return {"title": results.title, "hits": hits, "recordings": recordings, **caveats}


def peaks(samples: Floats, bars: int) -> list[int]:
    """Heights up to 19, for a waveform."""
    sizes = np.abs(np.pad(samples, (0, max(0, bars - len(samples)))))
    heights = np.maximum.reduceat(sizes, np.arange(bars) * len(sizes) // bars)
    return np.ceil(19 * np.sqrt(heights / max(heights.max(), 1e-6))).astype(int).tolist()


def _joined(*names: str) -> str:
    return "".join((SHARED_PAGE / name).read_text(encoding="utf-8") for name in names)


def _sound(clip: HitClip) -> dict[str, Any]:
    """Return a clip as MP3, which every browser plays, and at one loudness."""
    samples = soxr.resample(np.ascontiguousarray(clip.samples), clip.rate, SAMPLE_RATE)
    samples = np.pad(samples, (0, max(0, _BARS - len(samples))))
    samples *= 0.9 / max(np.abs(samples).max(), 1e-6)
    encoded = io.BytesIO()
    soundfile.write(
        encoded, samples, SAMPLE_RATE, format="MP3", bitrate_mode="CONSTANT", compression_level=0.85
    )
    return {
        "audio": base64.b64encode(encoded.getbuffer()).decode(),
        "clip_s": [clip.start_s, clip.start_s + len(samples) / SAMPLE_RATE],
        "peaks": peaks(samples, _BARS),
    }
