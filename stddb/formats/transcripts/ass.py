"""SubStation Alpha subtitles, ASS and SSA."""

import re
from pathlib import Path

from stddb.errors import StddbError, first_line
from stddb.formats.annotations import Cue, span
from stddb.formats.faults import readable
from stddb.runtime.grouping import grouped

SIGNATURE = re.compile(r"\s*\[Script Info\]", re.IGNORECASE)


def parse_ass(path: Path, text: str) -> list[Cue]:
    from pysubs2 import SSAFile

    def read(numbered: tuple[int, str]) -> list[Cue]:
        place = f"{path}, line {numbered[0]}"
        try:  # line by line, so that a bad one costs only itself
            events = SSAFile.from_string(f"[Events]\n{numbered[1]}", "ass" if is_ass else "ssa")
            said = [event for event in events if not event.is_drawing]
            texts = [event.plaintext for event in said]
        except Exception as error:  # its parser raises errors of several kinds
            raise StddbError(
                f"{place}: not a line of dialogue ({first_line(error)[:60]})"
            ) from error
        return [
            Cue(
                *span(max(0, event.start) / 1000, event.end / 1000, place),
                cue_text,
                event.name or None,
            )
            for event, cue_text in zip(said, texts, strict=True)
        ]

    is_ass, lines = "Marked=" not in text, enumerate(map(str.strip, text.split("\n")), 1)
    dialogue = (pair for pair in lines if pair[1].startswith("Dialogue:"))
    # A line may be drawn on several layers, for a glow or an outline, and only one has a name.
    layers = grouped((cue[:3], cue) for cues in readable(read, dialogue) for cue in cues)
    named = ([cue for cue in alike if cue.speaker] or alike for alike in layers.values())
    return [cue for alike in named for cue in dict.fromkeys(alike)]
